"""Audit bundles: one file with which a filing can be checked on a machine that has no ledger.

A bundle is JSON Lines. The first line holds the signed checkpoint, which files were imported,
and the review report. Each later line is one event's stored bytes, from position 1 through the
filing itself.
"""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import BinaryIO

import orjson

from costbank.usecases.auditing.audit import audit
from costbank.usecases.auditing.verify import Verdict, verify
from costbank.usecases.filing.records import find_filing, recorded_docket, standing_of
from costbank.usecases.filing.replay import as_filed, check_as_filed
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Witness, finding_json, printed_on
from costbank.usecases.recording.copies import Copier
from costbank_events.errors import Fault, Refusal
from costbank_ledger.checkpoint import Checkpoint, Signer, Verifier
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.read import keep_balances
from costbank_projections.refold import refolding
from costbank_tariffs.stored import Filing

FORMAT = 2
_MAX_LINE = 64 * 2**20


def _digest(checkpoint: Checkpoint, review: object) -> str:
    return f"review {checkpoint.root.hex()} {sha256(orjson.dumps(review)).hexdigest()}\n"


def write_bundle(
    log: Log, position: int, through: str, revision: int | None, signer: Signer, out: BinaryIO
) -> Filing:
    """Nothing is signed that does not replay."""
    filing = find_filing(recorded_docket(log, position), log.book, through, revision)
    size = filing.entry.position
    with refolding(log) as refold:
        check_as_filed(log.book, filing, as_filed(refold, filing)[1])
        refold.advance(size)
        imported = [
            id for (id,) in refold.into.conn.execute("SELECT id FROM imported ORDER BY first")
        ]
    checkpoint = Checkpoint(f"{signer.verifier.name}/{log.book}", size, refold.tree.root)
    header = {"costbank_bundle": FORMAT, "checkpoint": signer.sign(str(checkpoint))}
    header["imports"] = [Imports(log.ledger).manifest(id) for id in imported]
    findings = audit(
        BookQuery(log.ledger, log.book, str(position)), through, filing.revision
    ).findings
    header["review"] = review = [finding_json(each) for each in findings]
    header["review_signature"] = signer.sign(_digest(checkpoint, review))
    out.write(orjson.dumps(header) + b"\n")
    out.writelines(body + b"\n" for body in log.bodies(1, size))
    return filing


def _lines(bundle: BinaryIO) -> Iterator[bytes]:
    while line := bundle.readline(_MAX_LINE):
        yield line.rstrip(b"\r\n")


def read_bundle(
    bundle: BinaryIO, key: Verifier, into: Ledger, witnesses: Sequence[Witness] = ()
) -> tuple[Verdict, dict[str, object]]:
    """Check a bundle, copying it into an empty ledger. Gives the verdict and the filing's facts."""
    lines = _lines(bundle)
    try:
        header = orjson.loads(next(lines, b""))
        version, note = header["costbank_bundle"], str(header["checkpoint"])
        manifests = [str(each) for each in header.get("imports", [])]
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise Refusal("this is not a costbank bundle") from None
    if version not in range(1, FORMAT + 1):
        raise Refusal(f"this costbank reads bundles up to format {FORMAT}: upgrade")
    checkpoint = Checkpoint.parse(key.open(note))
    if version > 1 and key.open(str(header.get("review_signature"))) != _digest(
        checkpoint, header.get("review")
    ):
        raise Fault("the bundle's review report is not the one that was signed")
    book = checkpoint.origin.removeprefix(f"{key.name}/")
    with into.writing():
        if into.books():
            raise Refusal(
                f"{into.path} already holds books; a bundle is unpacked into a new ledger"
            )
        copier = Copier(into)
        for manifest in manifests:
            Imports(into).add(manifest)
        try:
            copier.take_all(lines)
        except Fault as fault:
            raise Fault(f"line {copier.copied + 2} of the bundle: {fault}") from None
        log = Log(into, book)
        tree = log.head()
        if (tree.size, tree.root) != checkpoint[1:] or copier.copied != tree.size:
            raise Fault(
                f"the bundle's {copier.copied} events give the root {tree.root.hex()}, but the "
                f"signed checkpoint is for {checkpoint.size} with the root {checkpoint.root.hex()}"
            )
        keep_balances(log)
        verdict = verify(into, book, witnesses)
        if verdict.faults:
            raise Fault("\n".join(verdict.faults))
        docket = recorded_docket(log, tree.size)
        filings = docket.revisions
        if not filings or filings[-1].entry.position != tree.size:
            raise Fault("the bundle does not end with a filing")
        last = filings[-1]
        printed = printed_on(log, last.entry)
        if witnesses and not verdict.confirmed:
            raise Fault(
                f"{book}: no filing, close or order in the bundle printed that position and root, "
                "so the bundle does not hold the paper that you have"
            )
        if witnesses and all(each.event != last.entry.position for each in verdict.confirmed):
            verdict.warnings.append(
                f"{book}: that root is of an earlier act, and says nothing of the bundle's own "
                f"filing, through {last.through}"
            )
        # A copy is for reading. Events added to it would not be the utility's.
        into.set_state("role", "mirror")
    return verdict, {"through": last.through, **printed._asdict(), **standing_of(last, docket)}
