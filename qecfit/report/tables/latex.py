"""Tables as LaTeX that needs no package."""

import re

from qecfit.analysis.dataset_result import Analysis
from qecfit.report.tables.summary import named_tables
from qecfit.report.tables.table import Column, Table
from qecfit.report.wording.findings import SIMULATED, overview
from qecfit.report.wording.phrases import visible

_NOTATION = "Parentheses hold one standard deviation. Limits and ranges are at the confidence above."
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, the line break before it would take these as its options.
    "[": "{[}",
    "*": "{*}",
}
_SYMBOLS = {
    "chi": r"$\chi$",
    "epsilon": r"$\epsilon$",
    "G prime": "$G'$",
    "f1": "$f_1$",
    "r0": "$r_0$",
    "mu": r"$\mu$",
    r"\textgreater{}=": r"$\geq$",
    r"C\_prep": r"$C_\mathrm{prep}$",
    r"C\_meas": r"$C_\mathrm{meas}$",
}
_SYMBOL = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, _SYMBOLS))})(?!\w)")


def to_latex(analysis: Analysis, table: str = "decays") -> str:
    """Return a table as a LaTeX ``tabular`` that needs no package.

    Estimates are written as by ``format(estimate, "paper")``, with one standard deviation in parentheses.
    Text in other scripts stays UTF-8, which needs LuaLaTeX or XeLaTeX and a font that has it.

    Parameters
    ----------
    analysis
        What `analyze` returned.
    table
        The name of one of the tables that `export_tables` writes.

    Returns
    -------
    str

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> to_latex(analysis, "fidelity").splitlines()[0]
    '% Single-cycle fidelity'
    """
    found = named_tables(analysis, [table], every_label=len(analysis.experiments) == 1)
    return tabular(found[table], analysis)


def tabular(table: Table, analysis: Analysis) -> str:
    """Write a table, under comments that say what it holds."""
    provenance = analysis.provenance
    notes = [table.title, overview(analysis), _NOTATION, SIMULATED * provenance.simulated, provenance.credit]
    rows = table.texts(paper=True)
    long = [not c.numeric and any(len(row[at]) > 60 for row in rows) for at, c in enumerate(table.columns)]
    headings = [
        escape(heading) if column.style == "label" else _SYMBOL.sub(lambda m: _SYMBOLS[m[0]], escape(heading))
        for column, heading in zip(table.columns, table.headings(), strict=True)
    ]
    return "\n".join(
        [
            *(f"% {visible(note)}" for note in notes if note),
            rf"\begin{{tabular}}{{{''.join('p{8cm}' if wide else 'l' for wide in long)}}}",
            r"\hline",
            " & ".join(headings) + r" \\",
            r"\hline",
            *(" & ".join(map(_cell, table.columns, row)) + r" \\" for row in rows),
            r"\hline",
            "\\end{tabular}\n",
        ]
    )


def escape(text: str) -> str:
    r"""Make LaTeX print text as it was typed.

    >>> print(escape("50% of $x_1 -- <b>"))
    50\% of \$x\_1 -{}- \textless{}b\textgreater{}
    """
    escaped = "".join(_ESCAPES.get(character, character) for character in text)
    return re.sub(r"(?<=([-, ]))(?=\1)", "{}", escaped)


def _cell(column: Column, text: str) -> str:
    if not column.numeric or not re.search(r"\d", text):
        return escape(text)
    unit = ""
    if column.style == "duration":
        text, _, name = text.rpartition(" ")
        unit = rf"~{name}".replace("µ", r"$\mu$")
    text = re.sub(r"\((\+\d+)/(-\d+)\)", r"({}^{\1}_{\2})", text)
    text = re.sub(r"e(-?\d+)", r"{\\times}10^{\1}", text)
    text = re.sub(r"(?<=\d),(?=\d)", "{,}", text)
    for plain, typeset in (
        (" to ", r"\mbox{ to }"),
        (" or more", r"\mbox{ or more}"),
        (" [", r"\ ["),
        (" (", r"\ ("),
    ):
        text = text.replace(plain, typeset)
    return f"${text}${unit}"
