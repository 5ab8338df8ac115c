"""The command's arguments. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from bids_app.base.errors import UsageError
from bids_app.base.version import __version__
from bids_app.simulate.settings import Simulation

DESCRIPTION = "Time-varying brain networks whose nodes change shape, from preprocessed fMRI."
_OTHER_COMMANDS = """other commands (each has its own --help):
  roiflux demo OUTPUT_DIR        simulate a two-group study and run both levels
  roiflux simulate OUTPUT_DIR    write a data set with known regions and planted effects
  roiflux spec ...               list | show NAME | check FILE | schema
  roiflux motifs EDGES.tsv ...   count the motifs of any layered network

A folder named like a command is given as ./demo."""


class Parser(argparse.ArgumentParser):
    """Takes each option with hyphens or underscores, and no abbreviation, which a new option could break."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}.", f"See: {self.prog} --help")

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        def hyphenated(argument: str) -> str:
            name, equals, value = argument.partition("=")
            return name.replace("_", "-") + equals + value if name.startswith("--") else argument

        return self.parse_args([hyphenated(argument) for argument in arguments])


class _PrintDescriptor(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        from bids_app.cli.descriptor import describe

        print(describe(parser))
        parser.exit()


def megabytes(text: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([MGT]?)B?", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"expected megabytes, or a size such as 8G; got '{text}'")
    return float(match[1]) * {"G": 1e3, "T": 1e6}.get(match[2], 1)


def motif_size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)\s*[,x]\s*(\d+)", text)
    if not match:
        raise argparse.ArgumentTypeError(f"expected NODES,LAYERS such as 3,2; got '{text}'")
    return int(match[1]), int(match[2])


def _add_cores_and_verbosity(parser: Any) -> None:
    parser.add_argument(
        "--nprocs",
        "--n-cpus",
        "--nthreads",
        type=int,
        metavar="N",
        help="all the cores used, BLAS included (default: what affinity and cgroup allow)",
    )
    parser.add_argument(
        "-w", "--work-dir", type=Path, metavar="DIR", help="where compiled kernels and other caches are kept"
    )
    parser.add_argument("-v", "--verbose", action="count", default=0, help="say more")
    parser.add_argument("-q", "--quiet", action="store_true", help="show warnings and errors only")


def app_parser() -> Parser:
    parser = Parser(
        prog="roiflux",
        usage="roiflux BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description=DESCRIPTION,
        epilog=_OTHER_COMMANDS,
    )
    parser.add_argument(
        "bids_dir",
        type=Path,
        metavar="BIDS_DIR",
        help="a derivative data set, or a raw one with exactly one under derivatives/",
    )
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where results and reports go")
    parser.add_argument(
        "analysis_level", metavar="{participant,group}", help="analyse each run, or combine finished runs"
    )
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--spec",
        metavar="FILE|PRESET",
        help="YAML, JSON, TOML or a preset (default: the preset default; for group, the stored spec)",
    )
    add(
        "--atlas",
        metavar="PATH|NAME",
        help="replaces the spec's top-level atlas; a name is such as Schaefer2018-200Parcels7Networks",
    )
    add("--random-seed", type=int, metavar="N", help="replaces the spec's seed")
    add = parser.add_argument_group("selection").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "LABEL"}
    add("--participant-label", "--subject-label", **many, help="participants, with or without sub-")
    add("--session-label", "--session-id", **many, help="sessions, with or without ses-")
    add("-t", "--task-id", **many, help="tasks")
    add(
        "--bids-filter-file",
        type=Path,
        metavar="FILE",
        help="a JSON file whose query for bold selects runs, as in fMRIPrep",
    )
    add(
        "--bids-database-dir",
        type=Path,
        metavar="DIR",
        help="a pybids database to find runs in, as in fMRIPrep; it is made if it is not there",
    )
    add(
        "--raw-dir", type=Path, metavar="DIR", help="where events and participants.tsv are, if not in or above BIDS_DIR"
    )
    add("--participants", type=Path, metavar="FILE", help="group level: a table to use in place of participants.tsv")
    add(
        "--skip-bids-validation",
        "--skip-bids-validator",
        action="store_true",
        help="do not require a valid dataset_description.json",
    )
    running = parser.add_argument_group("running")
    add = running.add_argument
    add(
        "--dry-run",
        action="store_true",
        help="check everything, list runs and windows, estimate memory or the group level's time; write nothing",
    )
    add("--force", action="store_true", help="recompute finished runs, and replace results of another spec")
    add("--reports-only", action="store_true", help="only render reports from stored results")
    add("--no-reports", action="store_true", help="do not render reports")
    add(
        "--mem-mb", "--mem", type=megabytes, metavar="MB", help="limits how many runs are in memory at once; 8000 or 8G"
    )
    add("--scheduler", metavar="ADDRESS|FILE", help="send the long work of either level to a Dask cluster")
    _add_cores_and_verbosity(running)
    add("--version", action="version", version=f"roiflux {__version__}", help="print the version")
    add(
        "--bids-exec-spec",
        action=_PrintDescriptor,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print a Boutiques descriptor",
    )
    return parser


def demo_parser() -> Parser:
    parser = Parser(
        prog="roiflux demo", description="Simulate a two-group study, run both levels, and name the report."
    )
    parser.add_argument(
        "output_dir", type=Path, metavar="OUTPUT_DIR", help="gets the results, and the study under sourcedata/"
    )
    _add_cores_and_verbosity(parser)
    return parser


def simulate_parser() -> Parser:
    parser = Parser(
        prog="roiflux simulate", description="Write a BIDS data set with known regions and planted effects."
    )
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="a new or empty folder")
    for option in fields(Simulation):
        default: Any = option.default
        is_pair = isinstance(default, tuple)
        parser.add_argument(
            f"--{option.name.replace('_', '-')}",
            type=float if is_pair else type(default),
            nargs=2 if is_pair else None,
            choices=option.metadata.get("choices"),
            metavar=None if isinstance(default, str) else "N" if isinstance(default, int) else "X",
            default=default,
            help=f"{option.metadata['help']} (default: {' '.join(map(str, default)) if is_pair else default})",
        )
    return parser


def spec_parser() -> Parser:
    parser = Parser(
        prog="roiflux spec", description="List the presets, show one, check a spec, or print the JSON Schema."
    )
    parser.add_argument("action", choices=["list", "show", "check", "schema"], help="what to do")
    parser.add_argument("source", nargs="?", metavar="NAME|FILE", help="for show and check: a preset or a spec file")
    return parser


def motifs_parser() -> Parser:
    parser = Parser(prog="roiflux motifs", description="Print the motifs table of any layered network.")
    parser.add_argument(
        "edges", type=Path, metavar="EDGES.tsv", help="a table of source, source_layer, target and target_layer"
    )
    parser.add_argument(
        "--size", type=motif_size, action="append", required=True, metavar="NODES,LAYERS", help="may be repeated"
    )
    parser.add_argument(
        "--isomorphism",
        choices=["node", "node-layer"],
        default="node",
        help="node-layer makes a pattern and its time reversal one class (default: node)",
    )
    parser.add_argument(
        "--sample",
        type=float,
        metavar="P",
        help="find each graphlet with this probability, and print unbiased estimates",
    )
    parser.add_argument("--random-seed", type=int, default=0, metavar="N", help="the seed for --sample (default: 0)")
    return parser


COMMANDS = {"demo": demo_parser, "simulate": simulate_parser, "spec": spec_parser, "motifs": motifs_parser}
