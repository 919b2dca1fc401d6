"""Arguments, and errors as one line on standard error."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

_PARTS = ("accuracy", "scaling", "speed", "agreement", "load", "baselines")


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _shared(*flags: str, **options: object) -> argparse.ArgumentParser:
    parent = argparse.ArgumentParser(add_help=False)
    parent.add_argument(*flags, **options)  # type: ignore[arg-type]
    return parent


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="llm-detect", description="Test whether English text was written by an LLM.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, parents=parents)

    scorer = _shared("--scorer", default="default", metavar="NAME|DIR", help="default, paper, or a bundle's folder")
    corpus = _shared("--corpus", type=Path, required=True, metavar="DIR", help="a folder of splits")
    dask = _shared("--dask", metavar="ADDRESS", help="spread the work over this Dask scheduler's workers")
    settings = _shared("--domain", default="general", metavar="D", help="the kind of writing (default: general)")
    settings.add_argument(
        "--alpha", type=float, default=0.05, metavar="A", help="how often human text may be flagged (0.05)"
    )
    settings.add_argument("--json", action="store_true", help="print JSON, as batch always does")

    serve = command("serve", "serve the web page")
    serve.add_argument("--scorer", metavar="NAME|DIR", help="default, paper, or a bundle's folder")
    serve.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    serve.add_argument("--port", type=_positive, help="default: the first free one from 7860")
    serve.add_argument("--feedback-file", type=Path, metavar="FILE", help="where to append feedback")

    check = command("check", "check one text", scorer, settings)
    check.add_argument("file", metavar="FILE|-", help=".txt, .md, .docx or .pdf, or - for standard input")

    batch = command("batch", "check many texts, one JSON line each", scorer, settings, dask)
    batch.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines, CSV, documents, folders, or -")

    build = command("corpus", "build a corpus of human text")
    build.add_argument("--out", type=Path, required=True, metavar="DIR")
    build.add_argument("--sources", metavar="FILE|paper", help="a TOML list of sources, or the paper's")
    build.add_argument("--files", action="append", default=[], metavar="DOMAIN=PATH", help="your own texts; repeatable")
    build.add_argument("--feedback", type=Path, metavar="PATH", help="import consented feedback as a set of its own")
    build.add_argument("--per-domain", type=_positive, default=5000, metavar="N", help="at most (default: 5000)")
    build.add_argument("--seed", type=int, default=0)

    generate = command("generate", "add LLM text to a corpus", corpus)
    generate.add_argument(
        "--model", action="append", required=True, metavar="NAME[,URL[,KEY_VARIABLE]]", help="repeatable"
    )
    generate.add_argument("--base-url", metavar="URL", help="the endpoint of models that name none")
    generate.add_argument("--splits", nargs="+", default=["train", "dev", "test"], metavar="SPLIT")
    generate.add_argument("--per-domain", type=_positive, metavar="N", help="in each split (default: all)")
    generate.add_argument("--retries", type=int, choices=range(11), default=3, metavar="N", help="0 to 10 (default: 3)")
    generate.add_argument("--threads", type=_positive, default=4, metavar="N", help="requests at once (default: 4)")
    generate.add_argument("--seed", type=int, default=0)

    train = command("train", "train a scorer; run it again to resume", corpus)
    train.add_argument("--out", type=Path, required=True, metavar="DIR", help="the new bundle's folder")
    train.add_argument("--recipe", default="default", metavar="NAME|FILE", help="default, paper, or a TOML file")
    train.add_argument("--base", metavar="ID|DIR", help="another causal language model, from the Hub or a folder")
    train.add_argument("--steps", type=_positive, metavar="N", help="steps in each round, instead of the recipe's")
    train.add_argument("--seed", type=int)

    calibrate = command("calibrate", "build null arrays, or add your own domain; run it again to resume", scorer, dask)
    origin = calibrate.add_mutually_exclusive_group(required=True)
    origin.add_argument("--corpus", type=Path, metavar="DIR", help="rebuild all domains from its calibration split")
    origin.add_argument("--texts", type=Path, metavar="DIR", help="known-human documents for --add-domain")
    calibrate.add_argument("--add-domain", metavar="NAME")
    calibrate.add_argument("--out", type=Path, metavar="DIR", help="write a copy of the bundle here")
    calibrate.add_argument("--per-domain", type=_positive, metavar="N", help="texts to use (default: all)")
    calibrate.add_argument(
        "--margin", type=float, help="how far above the pooled null a domain's floor lies (default: the recipe's)"
    )

    evaluate = command("evaluate", "measure a scorer, and write JSON, tables and plots", scorer, corpus)
    evaluate.add_argument("--out", type=Path, default=Path("docs"), metavar="DIR", help="default: docs")
    evaluate.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS[:2], help="default: accuracy scaling")
    evaluate.add_argument(
        "--size", type=_positive, default=100, metavar="N", help="texts for each class and domain (100)"
    )
    evaluate.add_argument("--sets", nargs="+", metavar="SET", help="test, raid and so on (default: all)")
    evaluate.add_argument("--classifier", action="append", default=[], metavar="MODEL:LABEL", help="one more baseline")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 once a result is printed, with or without a verdict; 2 for an error; 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    logging.basicConfig(format="%(message)s")
    for package in ("detector", "calibration"):
        logging.getLogger(package).setLevel(logging.INFO)
    from detector.errors import DetectorError

    module = "checking" if arguments.command in ("serve", "check", "batch") else "building"
    try:
        getattr(import_module(f"llm_detect.{module}"), arguments.command)(arguments)
    except BrokenPipeError:
        # The reader has what it wanted, as with `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DetectorError, OSError) as error:
        print(f"llm-detect: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        print(f"llm-detect: this needs {error.name}, from the `train` extra. Run: make setup-all", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
