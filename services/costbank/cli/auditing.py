"""Commands for auditors."""

import re
import sys
from base64 import b64decode
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank.usecases.verify import Verdict, Witness


@click.command()
@options.book
@options.through
@click.option("--restated", is_flag=True, help="Use all that is known now, and show what moved.")
@options.revision
@options.as_of
@options.ledger
@options.format
def replay(
    book: str, through: str, restated: bool, revision: int | None, as_of: str, path: Path, form: str
) -> None:
    """Compute a filing again from its events; exit 1 if it differs."""
    from costbank.cli import output
    from costbank.reports import text
    from costbank.usecases.replay import replay
    from costbank_tariffs.records import Line

    with output.viewing(path, book, as_of) as view:
        result = replay(view.log, view.position, through, revision=revision, restated=restated)
    if form == "table":
        output.blocks(*text.replay(result))
    elif form == "json":
        output.as_json(result.as_json())
    else:
        rows = (row | {"position": result.report.position} for row in result.as_json()["figures"])
        output.as_csv([*Line._fields, "filed", "difference", "position"], rows)
    for finding in result.report.findings:
        if finding.code == "missing_input":
            output.say(text.finding(finding))
    if result.changes and not restated:
        output.say("\n".join(["costbank: the filing does not replay:", *map(str, result.changes)]))
        sys.exit(1)


@click.command()
@options.book
@click.option(
    "--figure", required=True, help="A name such as bank_charge, or a symbol such as BBC."
)
@click.option("--party", default="")
@click.option("--pool", default="")
@click.option("--through", default="", metavar="YYYY-MM", help="A figure of this filing.")
@click.option("--month", default="", metavar="YYYY-MM", help="A figure of this month's balances.")
@click.option("--bill", is_flag=True, help="With --month: a figure of the month's bill.")
@options.revision
@click.option("--restated", is_flag=True, help="With --through: use all that is known now.")
@click.option("--depth", type=click.IntRange(0), default=2, help="Levels to show; 0 for all.  [2]")
@click.option("--events", type=click.IntRange(0), help="Events for each total.  [5; in JSON all]")
@options.as_of
@options.ledger
@options.format
def explain(
    book: str, depth: int, events: int | None, as_of: str, path: Path, form: str, **asked: Any
) -> None:
    """Show how a figure came about, down to its source events."""
    from costbank.cli import output
    from costbank.reports import text
    from costbank.usecases.explain import Explanation, question_about

    with output.viewing(path, book, as_of) as view:
        explained = Explanation(view, question_about(**asked))
        if form == "json":
            output.as_json(explained.as_json(events))
        elif form == "csv":
            columns = ("party", "pool", "figure", "value", "month", "step", "formula", "worked")
            output.as_csv(columns, explained.as_json(0)["steps"])
        else:
            lines = text.explanation(explained, depth or None, 5 if events is None else events)
            is_cut = len(explained.beneath(explained.steps[0], depth or None)) < len(
                explained.steps
            )
            deeper = " --depth N goes deeper, and --depth 0 down to every event." if is_cut else ""
            output.blocks("\n".join(lines), f"As of position {explained.position:,}.{deeper}")


@click.command()
@options.book
@options.through
@options.revision
@click.option("--against", type=options.FILE, help="Printed figures: party,pool,figure,value.")
@options.as_of
@options.ledger
@options.format
def audit(
    book: str,
    through: str,
    revision: int | None,
    against: Path | None,
    as_of: str,
    path: Path,
    form: str,
) -> None:
    """List a filing's findings, and compare it with printed figures."""
    from costbank.cli import output
    from costbank.files.printed import read_printed
    from costbank.reports import text
    from costbank.usecases.audit import audit
    from costbank.usecases.compare import compare

    with output.viewing(path, book, as_of) as view:
        report = audit(view, through, revision)
    compared = compare(report.lines, read_printed(against, report, output.say)) if against else []
    result = report.as_json()
    if against:
        result["differences"] = [each.as_json() for each in compared if each.status != "same"]
    if form == "table":
        output.blocks(
            text.title(report), text.audit(report), *(text.comparison(compared) if against else ())
        )
    elif form == "json":
        output.as_json(result)
    elif against:
        columns = ("party", "pool", "figure", "value", "printed", "difference", "status")
        output.as_csv(columns, result["differences"])
    else:
        output.as_csv(
            ("severity", "code", "party", "pool", "month", "amount", "message"), result["findings"]
        )
    beyond = any(each.status == "differs" for each in compared)
    if beyond or any(finding.code == "does_not_replay" for finding in report.findings):
        sys.exit(1)


@click.command()
@click.argument("name", required=False)
@options.signing_key
@options.ledger
def keygen(name: str | None, signing_key: Path | None, path: Path) -> None:
    """Make the key that signs bundles, and print its public half.

    NAME says whose it is, such as aepco.example. With no NAME, prints the present key's again.
    """
    from costbank.cli import output
    from costbank.usecases.keys import create_key, key_path, load_key

    where = key_path(path, signing_key)
    print((create_key(where, name) if name else load_key(where)).verifier)
    output.say(
        f"The secret is in {where}. Give auditors the public key above, by a way they trust."
    )


@click.command()
@options.book
@options.through
@options.revision
@click.option(
    "--output", "-o", "target", type=options.FILE, required=True, help="The file to write."
)
@options.signing_key
@options.ledger
def bundle(
    book: str,
    through: str,
    revision: int | None,
    target: Path,
    signing_key: Path | None,
    path: Path,
) -> None:
    """Write a filing, its events and a signed checkpoint to one file."""
    from costbank.cli import output
    from costbank.usecases.bundle import write_bundle
    from costbank.usecases.keys import key_path, load_key

    key = key_path(path, signing_key)
    with output.viewing(path, book) as view, output.new_file(target, path, key) as out:
        signer = load_key(key)
        filing = write_bundle(view.log, view.position, through, revision, signer, out)
    output.say(f"Wrote {target}: {filing.entry.position:,} events, signed by {signer.verifier}")


@click.command()
@options.book
@click.option("--event", type=int, metavar="POSITION", help="Prove that this event is in the book.")
@click.option("--since", type=int, metavar="POSITION", help="Prove that the book has only grown.")
@options.as_of
@options.ledger
def prove(book: str, event: int | None, since: int | None, as_of: str, path: Path) -> None:
    """Print a short proof that needs no other event to check."""
    from costbank.cli import output
    from costbank.usecases import proofs

    if (event is None) == (since is None):
        raise click.UsageError("give either --event or --since")
    with output.viewing(path, book, as_of) as view:
        make = proofs.prove_event if since is None else proofs.prove_history
        output.as_json(make(view.log, view.position, event or since or 0))


def _witnesses(position: int | None, root: str | None) -> list["Witness"]:
    from costbank.usecases.verify import Witness

    if position is None and root is None:
        return []
    if position is None or root is None:
        raise click.UsageError("--position and --root go together")
    root = "".join(root.split())
    if re.fullmatch("[A-Za-z0-9+/]{43}=", root):
        root = b64decode(root).hex()
    if not re.fullmatch("[0-9a-fA-F]{64}", root):
        raise click.UsageError("--root takes the 64 hexadecimal digits that a filing prints")
    return [Witness(position, root.lower())]


@click.command()
@click.argument("book", required=False)
@click.option("--position", type=click.IntRange(1), help="With --root: from a printed filing.")
@click.option("--root", help="Check that the book still begins with that history.")
@click.option(
    "--bundle", "bundle_", type=options.FILE, help="Check this bundle; no ledger is used."
)
@click.option("--key", metavar="KEY-OR-FILE", help="With --bundle: the utility's public key.")
@click.option("--unpack", type=options.FILE, help="With --bundle: keep it as a read-only ledger.")
@click.option("--proof", type=options.FILE, help="Check this proof against --position and --root.")
@options.ledger
@options.format
def verify(
    book: str | None,
    position: int | None,
    root: str | None,
    bundle_: Path | None,
    key: str | None,
    unpack: Path | None,
    proof: Path | None,
    path: Path,
    form: str,
) -> None:
    """Check hashes, filings and projections; or a bundle, or a proof."""
    from costbank.cli import output

    witnesses = _witnesses(position, root)
    if proof:
        _verify_proof(proof, witnesses)
        return
    if bool(bundle_) != bool(key) or (unpack and not bundle_):
        raise click.UsageError("--bundle needs --key, and --key and --unpack need --bundle")
    if bundle_ and key:
        verdicts, lines = _verify_bundle(bundle_, key, unpack, witnesses)
    else:
        verdicts, lines = _verify_ledger(path, book, witnesses), []
    faults = [fault for verdict in verdicts for fault in verdict.faults]
    if form == "table":
        for each in verdicts:
            if not each.faults:
                print(
                    f"{each.book}: {each.position:,} events and {each.filings} filings check out."
                )
                print(f"  Root {each.root}")
                lines += [
                    f"  It begins with the history at position {w.position:,}." for w in witnesses
                ]
        print("\n".join(lines), end="\n" * bool(lines))
    else:
        rows = [verdict.as_json() for verdict in verdicts]
        output.listing(
            form, "books", ("book", "ok", "position", "root", "filings"), rows, ok=not faults
        )
    if faults:
        output.say("\n".join(f"costbank: {fault}" for fault in faults))
        sys.exit(1)


def _verify_ledger(path: Path, book: str | None, witnesses: list["Witness"]) -> list["Verdict"]:
    from costbank.cli import output
    from costbank.usecases import verify as checks
    from costbank_events.errors import Fault, NotFound, unknown

    with output.reading(path) as ledger:
        books = checks.all_books(ledger)
        if book and book not in books and not witnesses:
            raise NotFound(unknown("book", book, books))
        if witnesses and not book and len(books) != 1:
            raise click.UsageError("say which BOOK the position and root are of")
        verdicts = [checks.verify(ledger, each, witnesses) for each in ([book] if book else books)]
        if not any(verdict.faults for verdict in verdicts) and (
            damage := checks.file_faults(ledger)
        ):
            raise Fault("\n".join(damage))
        if missing := checks.missing_guards(ledger):
            output.say(
                f"Warning: triggers were removed ({', '.join(missing)}); `rebuild` restores them"
            )
    if not verdicts:
        output.say("The ledger has no books.")
    return verdicts


def _verify_bundle(
    source: Path, key: str, unpack: Path | None, witnesses: list["Witness"]
) -> tuple[list["Verdict"], list[str]]:
    from costbank.usecases.bundle import read_bundle
    from costbank_ledger.checkpoint import Verifier
    from costbank_projections.read import open_ledger

    is_file = len(key) < 250 and Path(key).is_file()
    verifier = Verifier.parse(Path(key).read_text("utf-8-sig", "replace") if is_file else key)
    with source.open("rb") as file, open_ledger(unpack, create=True) as ledger:
        verdict, filing = read_bundle(file, verifier, ledger, witnesses)
    return [verdict], [
        f"  Signed by {verifier.name}.",
        "  The filing through {through}, revision {revision}, has position {position} and".format(
            **filing
        ),
        f"  root {filing['root']}. Compare both with the docket.",
    ]


def _verify_proof(source: Path, witnesses: list["Witness"]) -> None:
    from costbank.reports.text import inert
    from costbank.usecases.proofs import check_proof
    from costbank_events.codec import parse_json

    if not witnesses:
        raise click.UsageError("a proof is checked against a --position and --root that you hold")
    print(inert(f"Proved: {check_proof(parse_json(source.read_bytes()), witnesses[0])}"))


COMMANDS = [replay, explain, audit, keygen, bundle, prove, verify]
