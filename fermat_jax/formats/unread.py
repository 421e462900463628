"""Formats that are recognised but not read, each with a way to convert it."""

import re

_TO_CSV = "and save the table as CSV."
_BIOM = "this is a BIOM file. Convert it with `biom convert -i FILE -o table.tsv --to-tsv`."
_BY_START = {
    rb"\xd0\xcf\x11\xe0": "old .xls workbooks are not read. Save it as .xlsx or CSV.",
    rb'\s*\{\s*"(id|format|format_url|rows|type|generated_by|matrix_type)"\s*:': _BIOM,
    rb'\s*(\[\s*)?\{\s*"': f"this is JSON. Open it with pandas.read_json, {_TO_CSV}",
    rb"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE) =": (
        "this is a SOFT file of GEO. Download the series matrix instead, or open it with GEOparse, "
        + _TO_CSV
    ),
    rb"\$FL[23]@": f"this is an SPSS file. Open it with pandas.read_spss, {_TO_CSV}",
    rb"RD[XAB][23]\n|X\n\0\0\0": "this is an R file. Load it in R, and save it with write.csv.",
    rb"ARROW1\0": "this is a Feather file. Open it with pandas.read_feather, and pass the frame.",
    rb"\0{12}\xc2\xea\x81\x60": f"this is a SAS file. Open it with pandas.read_sas, {_TO_CSV}",
}
#: By a group that an HDF5 file has.
BY_GROUP = {
    "observation": _BIOM,
    "row_attrs": "this is a loom file. Open it with anndata.io.read_loom, and save it as .h5ad.",
}


def refuse_if_known(start: bytes) -> None:
    for pattern, message in _BY_START.items():
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise ValueError(message)
