"""The commands and their flags."""

import argparse
from collections.abc import Callable

from .. import __version__

_FORMATS = ["csv", "tsv", "graphml", "html", "aracne", "regulon"]
_INFORMATION = ["copula", "kde", "gaussian", "knn", "discrete"]
_KNOWLEDGE = (
    "rows of: required,CAUSE,EFFECT; forbidden,CAUSE,EFFECT; root,NAME; or tier,NAME,NUMBER"
)


class _Named(argparse.Action):
    """Notes that the flag was given, though its value may be the default."""

    def __call__(self, _: object, options: argparse.Namespace, value: object, *__: object) -> None:  # type: ignore[override]
        vars(options).update({self.dest: value, f"names_{self.dest}": True})


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fermat-jax", description="Turn a table of samples into a dependency graph."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add, name, purpose in (
        (_demo, "demo", "recover a simulated graph, fit a real table, and draw both"),
        (_fit, "fit", "write the dependency graph of a table"),
        (_compare, "compare", "test which edges differ between groups of samples"),
        (_mi, "mi", "write the mutual information of all pairs of columns"),
        (_simulate, "simulate", "write samples from a random graphical model"),
        (_sweep, "sweep", "run the simulation study in a TOML file"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add(command)
        command.add_argument("-q", "--quiet", action="store_true", help="no progress or summary")
        command.add_argument(
            "--no-cache", action="store_true", help="keep no compiled programs between runs"
        )
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="fermat_demo", metavar="FOLDER", help="default: %(default)s"
    )


def _fit(parser: argparse.ArgumentParser) -> None:
    add, add_output = _graph_command(parser)
    add("--fdr", type=float, help="for --method conditional: the expected share of false edges")
    add("--holdout", metavar="FILE", help="held-out rows for --prune holdout or paper")
    add("--stability", type=int, metavar="REFITS", help="write a consensus over subsamples")
    add("--consensus", type=float, metavar="SHARE", help="of refits an edge needs (default: 0.6)")
    add = parser.add_argument_group(
        "arrows and lags (each implies --method conditional)"
    ).add_argument
    add(
        "--directed", action="store_true", default=None, help="put each edge's likelier cause first"
    )
    add("--roots", metavar="NAMES", help="columns that have no cause in the table (as --columns)")
    add("--knowledge", metavar="FILE", help=_KNOWLEDGE)
    add("--lags", type=int, metavar="N", help="for a series: find links from up to N rows before")
    add_output("--ranking", metavar="FILE", help="also write all pairs, strongest first")
    add_output(
        "--explain",
        action="append",
        metavar="A,B",
        help="say why two variables are joined or not; it may be given several times",
    )
    add_output("--truth", metavar="FILE", help="score the graph against rows of: source, target")


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the comparison").add_argument
    add("--by", required=True, metavar="COLUMN", help="a column of the table, or of --metadata")
    add("--levels", metavar="NAMES", help="compare only these groups (as --columns)")
    add("--fdr", dest="rate", type=float, default=0.1, help="of the differences (default: 0.1)")
    add("--permutations", type=int, default=1000, metavar="N", help="default: 1000")
    _graph_command(parser)


def _graph_command(parser: argparse.ArgumentParser) -> tuple[Callable, Callable]:
    """Add the flags of a graph. Return the functions that add more on it, and on the output."""
    _table_command(parser, [*_INFORMATION, "information", "rkhs"])
    add = parser.add_argument_group("the graph").add_argument
    add(
        "--method",
        choices=["kite", "conditional", "fde"],
        default="kite",
        action=_Named,
        help="default: kite",
    )
    add("--prune", type=_prune, help="fdr (default), holdout, paper, none, or a number of edges")
    add("--alpha", type=float, help="the false discovery rate for --prune fdr (default: 0.05)")
    add("--sparsity", type=float, help="for --method conditional: above 1 keeps fewer edges")
    add("--regulators", metavar="NAMES", help="compute only pairs that touch these (as --columns)")
    add("--seed", type=int, default=0, help="for splits, subsamples and samplers (default: 0)")
    add("--dense", action="store_true", default=None, help="keep all pairs, however many")
    more = parser.add_argument_group("more output").add_argument
    more("--format", choices=_FORMATS, help="default: from the suffix")
    more("--nodes", metavar="FILE", help="also write each node's degree, strength and module")
    more("--groups", metavar="FILE", help="colour the picture by rows of: variable, group")
    return add, more


def _mi(parser: argparse.ArgumentParser) -> None:
    _table_command(parser, _INFORMATION)


def _table_command(parser: argparse.ArgumentParser, metrics: list[str]) -> None:
    """Add the flags that read a table, choose its columns and measure its pairs."""
    add = parser.add_argument
    add("file", help="a table, .h5ad file, or 10x folder or .h5; - for standard input")
    add("-o", "--output", metavar="FILE", help="default: standard output")
    add("--plot", metavar="FILE", help="also save a .png, .pdf or .svg; for a graph, .html too")
    add("--columns", metavar="NAMES", help="use only these: a,b,c or a file with one on each line")
    add("--most-variable", type=int, metavar="N", help="keep the N numeric columns that vary most")
    add("--categorical", metavar="NAMES", help="numeric codes that have no order (as --columns)")
    add = parser.add_argument_group("shared causes").add_argument
    add("--covariates", metavar="NAMES", help="columns to adjust for, such as batch (as --columns)")
    add("--metadata", metavar="FILE", help="facts about the samples, with a row for each")
    add("--difference", action="store_true", help="for a series: fit each row less the one before")
    add("--runs", metavar="COLUMN", help="its subjects or experiments, which no step crosses")
    either = argparse.BooleanOptionalAction
    add("--library-size", action=either, help="adjust for each row's depth (default: for counts)")
    add("--independent-rows", action="store_true", help="take the rows as they are")
    add("--factors", type=int, metavar="N", help="adjust for this many hidden factors")
    add = parser.add_argument_group("the metric").add_argument
    add("--metric", choices=metrics, help="default: copula")
    add("--bandwidth", type=_bandwidth, help="a number in (0, 1], or cv to tune it when fitting")
    add("--kernel", choices=["epanechnikov", "biweight", "triangular"])
    add("--debias", action=either, help="for copula: undo the bias of smoothing (default: yes)")
    add("--ranks", action="store_true", default=None, help="for gaussian: use normal scores")
    add("--max-levels", type=int, metavar="N", help="for discrete metrics (default: 32)")
    add("--memory-limit", metavar="SIZE", help="working memory, such as 4GB (default: 1GiB)")
    add("--tile", type=int, metavar="N", help="the most columns on a tile's side")
    add = parser.add_argument_group("reading the file (each is detected by default)").add_argument
    add("--variables-in-rows", help="each row is a variable, as ARACNe has it", action=either)
    add("--header", help="the first row holds names", action=either)
    add("--index", help="the first column labels the rows", action=either)
    add("--separator", metavar="CHAR", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--encoding", help="such as utf-8 or cp1251")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="WORD",
        help="another mark for a missing value",
    )
    add("--sheet", help="the name of a workbook's sheet")
    add("--layer", help="a layer of an .h5ad file, or raw; a type of feature in a 10x folder")


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    patterns = "hub constellation band cluster grid scale_free random tree chain".split()  # noqa: SIM905
    add("--pattern", choices=patterns, default="hub", help="default: hub")
    add("-n", "--n", type=int, default=1000, help="samples (default: 1000)")
    add("-d", "--d", type=int, default=100, help="variables (default: 100)")
    distributions = ["gaussian", "box_cox", "nonparanormal", "nonlinear", "mixed", "counts"]
    distributions += ["directed", "series"]
    add("--distribution", choices=distributions, default="gaussian", help="default: gaussian")
    add("--weights", choices=["paper", "equal"], default="paper", help="default: paper")
    add("--size", type=int, help="nodes in each component")
    add("--seed", type=int, default=0, help="default: 0")
    add("-o", "--output", metavar="FILE", help="default: standard output")
    add("--truth", metavar="FILE", help="also write the true edges")


def _sweep(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", help="a TOML file of axes")
    add("-o", "--output", metavar="FOLDER", help="for results (default: CONFIG's name + _results)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--plot", metavar="FILE", help="also save a picture of the summary")
    add("--retry-failed", action="store_true", help="run cells saved with an error again")


def _prune(text: str) -> str | int:
    if text not in ("fdr", "holdout", "paper", "none") and not text.isdigit():
        raise argparse.ArgumentTypeError("expected fdr, holdout, paper, none or a number of edges")
    return int(text) if text.isdigit() else text


def _bandwidth(text: str) -> str | float:
    try:
        return text if text == "cv" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("expected a number in (0, 1], or cv") from None
