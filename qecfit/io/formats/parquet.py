"""Parquet tables, which need the extra ``parquet``."""

from pathlib import Path

from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.formats.in_memory import frame_table
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, check_size


def read_parquet(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read a table as the data frame that it holds."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError(f"{path} is a Parquet file. To read it: pip install 'qecfit[parquet]'") from None
    reading.format = "Parquet table"
    try:
        with path.open("rb") as stream, pyarrow.parquet.ParquetFile(stream) as file:
            described = file.metadata
            check_size(reading.name, described.num_rows, described.num_columns)
            size = sum(described.row_group(at).total_byte_size for at in range(described.num_row_groups))
            if size > limits.MAX_ARRAY_BYTES:
                raise DataError(f"{path} unpacks to more than {limits.MAX_ARRAY_BYTES:,} bytes. Split it.")
            frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(f"{path} is a damaged Parquet file ({error}). Copy or save it again.") from error
    reading.tables = [frame_table(frame, reading.name)]
