"""The commands and their flags."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable
from typing import Any, NoReturn

from fdmix._version import __version__
from fdmix.cli import commands, nightly
from fdmix.cli.inputs import METHODS


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line long, and whose help keeps its examples' layout."""

    def __init__(self, **options: Any) -> None:
        # No abbreviations: a flag that is added later would make some ambiguous.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fdmix: error: {message}; see `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="fdmix",
        description="Find the daily patterns in a series, and forecast the rest of a day.",
        epilog=_examples("demo", "forecast counts.csv --at 12:00", "forecast --help"),
    )
    top.add_argument("--version", action="version", version=f"fdmix {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], None], *examples: str) -> Any:
        about = str(run.__doc__)
        sub = choices.add_parser(
            run.__name__,
            help=about[0].lower() + about[1:-1],
            description=about,
            epilog=_examples(*examples),
        )
        sub.set_defaults(run=run, by=None, folder=None, model=None, files=None, period="1D")
        sub.add_argument(
            "--format", choices=("table", "csv", "json"), default="table", help="of standard output"
        )
        return sub

    sub = command(commands.demo, "demo --at 15:00 --plot demo.png")
    _forecasting(sub, at="12:00")
    _modelling(sub)

    sub = command(
        commands.forecast,
        "forecast counts.csv --at 12:00 --plot day.png",
        'forecast export.csv --value "Total Flow" --day 2024-05-06 --at 09:00 --ahead 4',
        "forecast grid.csv --value demand --covariates temperature --days 7 -o week.xlsx",
        "forecast grid.csv --value demand --covariates temperature --limit 9000 --explain",
        "forecast today.csv --model model.nc --format json",
    )
    sub.add_argument("--model", metavar="FILE", help="use this saved model instead of fitting one")
    _forecasting(sub, at=None)
    _modelling(sub)
    _network(sub)
    _reading(sub)

    sub = command(
        commands.fit,
        'fit "2024-*.csv" --holidays GB-ENG -o model.nc',
        "fit city.csv.gz --by detector --jobs -1 --folder kept",
    )
    sub.add_argument("-o", "--output", metavar="FILE", help="the netCDF file to write")
    _modelling(sub)
    _network(sub)
    _reading(sub)
    sub.set_defaults(refuse=sub.error)

    sub = command(commands.append, "append model.nc yesterday.csv")
    sub.add_argument("model", metavar="MODEL", help="a file from `fdmix fit`")
    sub.add_argument("-o", "--output", metavar="FILE", help="where to write it (the same file)")
    _revising(sub)
    _reading(sub)

    sub = command(nightly.daily, "daily kept latest.csv --by detector --jobs -1 -o next.parquet")
    sub.set_defaults(day=None, at=None)
    sub.add_argument("folder", metavar="FOLDER", help="of the models, which is made if need be")
    sub.add_argument("-o", "--output", required=True, metavar="FILE", help="a .csv or .parquet")
    sub.add_argument("--totals", metavar="FILE", help="another, for each day's total")
    sub.add_argument("--sums", metavar="FILE", help="a table with the columns sum and detector")
    sub.add_argument("--days", type=int, default=1, help="how many days to forecast (1)")
    sub.add_argument("--level", type=float, default=0.95, help="of the intervals (0.95)")
    sub.add_argument("--by", action="append", metavar="COLUMN", help="names the detector")
    _revising(sub)
    _modelling(sub)
    _reading(sub)

    sub = command(commands.patterns, "patterns counts.csv --history 70 --plot patterns.png")
    sub.add_argument("--k-max", type=int, default=6, help="the most clusters to try (6)")
    sub.add_argument(
        "--n-boot", type=int, default=200, help="draws for each pair of clusters (200)"
    )
    sub.add_argument("--alpha", type=float, default=0.05, help="the level of the test (0.05)")
    sub.add_argument("--plot", metavar="FILE", help="draw the clusters' means")
    _common(sub)
    _reading(sub)

    sub = command(
        commands.backtest,
        "backtest counts.csv --history 70 --blocks 8",
        "backtest counts.csv --method default --method FMP_S --at 08:00 --at 12:00",
    )
    sub.add_argument(
        "--method",
        action="append",
        choices=METHODS,
        metavar="NAME",
        help=f"repeat it for several of {', '.join(METHODS)} (default, ridge and weekday)",
    )
    sub.add_argument("--append", action="store_true", help="give the models each day once scored")
    sub.add_argument("--days", type=int, default=1, help="also score so many whole days ahead (1)")
    sub.add_argument(
        "--at",
        action="append",
        metavar="TIME",
        help="repeat it for several cut-offs (08:00 to 20:00)",
    )
    sub.add_argument("--test", type=int, metavar="DAYS", help="days in a test block (14)")
    sub.add_argument(
        "--blocks", type=_count_or("all"), default=1, help="how many blocks, or all (1)"
    )
    sub.add_argument("--level", type=float, default=0.9, help="of the intervals (0.9)")
    sub.add_argument(
        "--holidays", metavar="PLACE", help="for the default model, such as FR or GB-ENG"
    )
    sub.add_argument("--plot", metavar="FILE", help="draw the error by cut-off")
    _common(sub)
    _reading(sub)

    sub = command(commands.reproduce, "reproduce counts.csv --jobs 2", "reproduce --replicates 10")
    sub.add_argument("--start", metavar="DATE", help="take the 84 days from this one on")
    sub.add_argument("--replicates", type=int, default=100, help="of the simulation (100)")
    sub.add_argument("--jobs", type=int, default=-1, help="workers (one for each core)")
    _reading(sub, files="*")
    return top


def _forecasting(sub: Any, at: str | None) -> None:
    sub.add_argument(
        "--at", default=at, metavar="TIME", help=f"the cut-off ({at or 'after the last reading'})"
    )
    sub.add_argument(
        "--day", metavar="DATE", help="the day to forecast, such as 2024-05-06 (the last)"
    )
    sub.add_argument(
        "--ahead", type=float, metavar="HOURS", help="how far to forecast (to the end)"
    )
    sub.add_argument("--days", type=int, default=1, help="how many days to forecast (1)")
    sub.add_argument("--level", type=float, default=0.95, help="of the interval (0.95)")
    sub.add_argument("--plot", metavar="FILE", help="draw the forecast, as png, pdf or svg")
    sub.add_argument("--limit", type=float, metavar="VALUE", help="give the chance of passing it")
    sub.add_argument("--explain", action="store_true", help="say what each cause adds")
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="write it with time stamps: .csv, .parquet or .xlsx"
    )


def _revising(sub: Any) -> None:
    sub.add_argument("--revise", action="store_true", help="also take changed and late days")


def _common(sub: Any) -> None:
    sub.add_argument(
        "--history", type=int, metavar="DAYS", help="fit to only the latest days (all)"
    )
    sub.add_argument("--seed", type=int, default=0, help="for whatever is random (0)")
    sub.add_argument("--jobs", type=int, help="workers; -1 is one for each core (1)")


def _modelling(sub: Any) -> None:
    group = sub.add_argument_group("the model")
    group.add_argument("--method", choices=METHODS, metavar="NAME", help=", ".join(METHODS))
    group.add_argument("--k", type=_count_or("cv"), help="the number of clusters")
    group.add_argument(
        "--holidays", metavar="PLACE", help="use its public holidays: FR, GB-ENG ..."
    )
    group.add_argument("--no-screen", action="store_true", help="keep stuck and wild readings")
    _common(group)


def _network(sub: Any) -> None:
    group = sub.add_argument_group("many detectors")
    group.add_argument(
        "--by", action="append", metavar="COLUMN", help="names the detector: fit one model to each"
    )
    group.add_argument("--folder", help="keep finished models here, and resume from them")


def _reading(sub: Any, files: str = "+") -> None:
    sub.add_argument(
        "files",
        nargs=files,
        metavar="FILE",
        help="text, compressed or not, xlsx or Parquet; or a pattern",
    )
    add = sub.add_argument_group("reading the files").add_argument
    add(
        "--value",
        action="append",
        metavar="COLUMN",
        help="the readings, by name or by position from 0; repeat it for several",
    )
    add("--time", action="append", metavar="COLUMN", help="the timestamps; repeat it for several")
    add(
        "--covariates",
        action="append",
        metavar="COLUMN",
        help="known in advance; repeat it for several",
    )
    add("--missing", action="append", metavar="CODE", help="stands for no reading, such as -1")
    add("--step", help="aggregate to this interval, such as 15min")
    add("--aggregate", choices=("mean", "sum"), default="mean", help="within a step (mean)")
    add("--period", default="1D", help="the length of a curve (1D)")
    add("--origin", metavar="TIME", help="when a day starts, such as 04:00")
    add("--stamps", choices=("start", "end"), help="which end of its interval a stamp marks")
    add("--tz", metavar="ZONE", help="the curves' time zone, such as Europe/Paris")
    add("--from-tz", metavar="ZONE", help="the zone of stamps that have no offset")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="if the dates leave it open")
    add("--decimal", choices=(".", ","), metavar="MARK", help="if the numbers leave it open")
    add("--encoding", help="of text files, such as cp1250")
    add("--sheet", help="of a workbook")
    add("--table", help="of a file that holds several; --by table takes them all")
    add("--year", type=int, help="if the dates have none")
    add(
        "--cumulative",
        action=argparse.BooleanOptionalAction,
        help="the readings are a meter's running total",
    )
    add("--verbose", action="store_true", help="say how the files were read")


def _count_or(word: str) -> Callable[[str], int | str]:
    def count(given: str) -> int | str:
        return word if given == word else int(given)

    return count


def _examples(*lines: str) -> str:
    return "examples:\n" + textwrap.indent("\n".join(lines), "  fdmix ")
