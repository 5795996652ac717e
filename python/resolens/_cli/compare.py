"""``resolens compare``: arrays and survey files, ranked on one grid."""

import argparse

from resolens._cli import _common
from resolens.ert._array_names import LINE_ARRAYS, NAMES
from resolens.ert._layout import GROUNDS
from resolens.ert._setup import CONSTRAINTS

_OPTIONS = (
    "n_electrodes", "spacing", "max_separation", "relative_error", "min_voltage", "current",
    "realisations", "seed", "lam", "constraints", "order", "boundary", "z_weight", "cell_size",
    "depth", "dim", "ground", "threads",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s ARRAY_OR_FILE ... [options]"
    parser.epilog = f"Arrays: {', '.join(NAMES)}, skip-1, ... Tags: {', '.join(LINE_ARRAYS)}."
    parser.add_argument("surveys", nargs="+", metavar="ARRAY_OR_FILE", help="what to compare")
    parser.add_argument("--plot", metavar="FILE", help="ranking and sections: .png, .pdf, .svg")

    add = parser.add_argument_group("arrays (default: like the first file)").add_argument
    add("-n", "--n-electrodes", type=int, metavar="N", help="without a file: 42")
    add("--spacing", type=float, metavar="M", help="in metres; without a file: 1")
    add("--max-separation", type=int, metavar="N", help="largest n, in spacings")

    add = parser.add_argument_group("noise (the first three replace files' errors)").add_argument
    add("--relative-error", type=float, metavar="FRACTION", help="of each reading (default 0.03)")
    add("--min-voltage", type=float, metavar="VOLTS", help="smallest resolved (default 1e-4)")
    add("--current", type=float, metavar="AMPERES", help="default: a file's own, or 0.1")
    add("--realisations", type=int, metavar="N", help="for the synthetic data (default 10)")
    add("--seed", type=int, metavar="N", help="default 0")

    add = parser.add_argument_group("regularisation").add_argument
    add(
        "--lam",
        type=_common.lam_or_rule,
        help="one λ for all (default 20), or discrepancy, lcurve or gcv on synthetic data",
    )
    add("--constraints", choices=CONSTRAINTS, help="default smoothness")
    add("--order", type=int, choices=(1, 2), help="default 1")
    add("--boundary", choices=("free", "dirichlet"), help="default free")
    add("--z-weight", type=float, metavar="W", help="default 1")

    add = parser.add_argument_group("common grid").add_argument
    add("--cell-size", type=float, metavar="M", help="default: half the smallest spacing")
    add("--depth", type=float, metavar="M", help="default: as the deepest survey needs")
    add("--dim", type=int, choices=(2, 3), help="3 compares lines with 3D surveys")
    add("--ground", choices=GROUNDS, help="flat: flatten the files' terrain")
    _common.add_common_flags(parser)


def run(args: argparse.Namespace) -> None:
    if args.plot is not None:
        from matplotlib.figure import Figure

        from resolens.plot._canvas import image_format, save_figure

        _common.check_outputs([args.plot], args.surveys)
        image_format(args.plot)

    from resolens.studies import compare

    comparison = compare(args.surveys, **_common.given(args, _OPTIONS))
    if args.plot is not None:
        save_figure(comparison.plot(figure=Figure()), args.plot)
    if args.json:
        _common.print_json(comparison.as_dict())
    else:
        print(comparison)
