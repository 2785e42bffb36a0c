"""Which records belong to one decay."""

from dataclasses import replace

import numpy as np

from qecfit.data.experiments import Records


def records_of_decay(records: Records, protocol: str, pauli: str = "") -> Records:
    """Return the records of one protocol and Pauli.

    The twirl of randomized benchmarking leaves one decay for all Paulis, so there they name its settings.
    """
    if protocol != "rb":
        return records.select((records.protocol == protocol) & (records.pauli == pauli))
    own = records.select(records.protocol == protocol)
    if len(set(own.pauli)) < 2:
        return own
    return replace(own, meas=np.char.strip((own.pauli + " " + own.meas).astype(str)).astype(object))
