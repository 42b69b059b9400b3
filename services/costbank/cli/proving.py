"""Commands that make and check proof."""

import re
import sys
from base64 import b64decode
from pathlib import Path
from typing import TYPE_CHECKING

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank.usecases.auditing.verify import Verdict
    from costbank.usecases.querying.report import Witness


@click.command()
@click.argument("name", required=False)
@options.signing_key
@options.ledger
def keygen(name: str | None, signing_key: Path | None, path: Path) -> None:
    """Make the key that signs bundles, and print its public half.

    NAME says whose it is, such as aepco.example. With no NAME, prints the present key's again.
    """
    from costbank.cli import output
    from costbank.usecases.auditing.keys import create_key, key_path, load_key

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
    from costbank.usecases.auditing.bundle import write_bundle
    from costbank.usecases.auditing.keys import key_path, load_key

    key = key_path(path, signing_key)
    with (
        output.querying(path, book) as query,
        output.new_file(target, path, key, private=True) as out,
    ):
        signer = load_key(key)
        filing = write_bundle(query.log, query.position, through, revision, signer, out)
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
    from costbank.usecases.auditing import proofs

    if (event is None) == (since is None):
        raise click.UsageError("give either --event or --since")
    with output.querying(path, book, as_of) as query:
        make = proofs.prove_event if since is None else proofs.prove_history
        output.as_json(make(query.log, query.position, event or since or 0))


def _witnesses(position: int | None, root: str | None) -> list["Witness"]:
    from costbank.usecases.querying.report import Witness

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
@click.option(
    "--position",
    type=click.IntRange(1),
    help="With --root: as a filing, close or order printed it.",
)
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
    from costbank.reports.text import inert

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
    faults = dict.fromkeys(fault for verdict in verdicts for fault in verdict.faults)
    if form == "table":
        for each in verdicts:
            if not each.faults:
                closes = f", with {each.closes} closed months" * bool(each.closes)
                counts = f"{each.position:,} events and {each.filings} filing" + "s" * (
                    each.filings != 1
                )
                print(f"{each.book}: {counts} check out{closes}.")
                print(f"  Root {each.root}")
                lines += [
                    f"  It begins with the history at position {w.position:,}." for w in witnesses
                ]
                lines += [
                    f"  That root confirms {act.act} (event {act.event:,})."
                    for act in each.confirmed
                    if act.is_bound
                ]
        print("\n".join(map(inert, lines)), end="\n" * bool(lines))
    else:
        rows = [verdict.as_json() for verdict in verdicts]
        output.listing(
            form, "books", ("book", "ok", "position", "root", "filings"), rows, ok=not faults
        )
    output.warn(warning for verdict in verdicts for warning in verdict.warnings)
    if faults:
        output.say("\n".join(f"costbank: {fault}" for fault in faults))
        sys.exit(1)


def _verify_ledger(path: Path, book: str | None, witnesses: list["Witness"]) -> list["Verdict"]:
    from costbank.cli import output
    from costbank.usecases.auditing import verify as checks
    from costbank_events.errors import Fault, NotFound, unknown
    from costbank_projections.schema import missing_guards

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
        if missing := sorted(missing_guards(ledger)):
            output.say(
                f"Warning: triggers were removed ({', '.join(missing)}); `rebuild` restores them"
            )
    if not verdicts:
        output.say("The ledger has no books.")
    return verdicts


def _verify_bundle(
    source: Path, key: str, unpack: Path | None, witnesses: list["Witness"]
) -> tuple[list["Verdict"], list[str]]:
    from costbank.usecases.auditing.bundle import read_bundle
    from costbank_events.encodings import unicode_text
    from costbank_ledger.checkpoint import Verifier
    from costbank_projections.read import open_ledger

    is_file = len(key) < 250 and Path(key).is_file()
    verifier = Verifier.parse(unicode_text(Path(key).read_bytes()) if is_file else key)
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
    from costbank.usecases.auditing.proofs import check_proof
    from costbank_events.codec import parse_json
    from costbank_events.encodings import unicode_text

    if not witnesses:
        raise click.UsageError("a proof is checked against a --position and --root that you hold")
    proof = parse_json(unicode_text(source.read_bytes()).encode())
    print(inert(f"Proved: {check_proof(proof, witnesses[0])}"))


COMMANDS = [keygen, bundle, prove, verify]
