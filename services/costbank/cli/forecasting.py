"""The command that runs a book forward."""

from pathlib import Path

import click

from costbank.cli import options


@click.command()
@options.book
@click.option("--to", "last", required=True, metavar="YYYY-MM", help="The last month.")
@options.forecast
@click.option(
    "--scale",
    "scales",
    multiple=True,
    metavar="NAME=+10%",
    help="Change cost, sales, demand or a named input in the months to come.",
)
@click.option(
    "--rates",
    "tried",
    type=options.FILE,
    multiple=True,
    help="Other rates for the next filing: party,pool,figure,value. Repeat it to compare.",
)
@click.option(
    "--target",
    default="",
    metavar="DOLLARS",
    help="Find the level rate that brings the bank to this balance.",
)
@click.option("--by", default="", metavar="YYYY-MM", help="The target's month.  [default: --to]")
@click.option("--rate", default="", help="The rate to hold level, if the filing has several.")
@click.option("--bank", default="", help="The target's bank.  [default: the sum of all]")
@options.party
@options.pool
@options.as_of
@options.ledger
@options.format
def outlook(
    book: str,
    last: str,
    supposed: tuple[Path, ...],
    scales: tuple[str, ...],
    tried: tuple[Path, ...],
    target: str,
    as_of: str,
    path: Path,
    form: str,
    **which: str,
) -> None:
    """Run the book forward, making each filing that falls due. Nothing is recorded.

    Inputs that no --with file gives are assumed as in the same month a year before.
    """
    from costbank.cli import output
    from costbank.reports import outlook as layout
    from costbank.reports import tables, text
    from costbank.usecases.forecasting import cases
    from costbank.usecases.forecasting.level import Target
    from costbank.usecases.forecasting.outlook import Outlook

    if not target and (which["by"] or which["rate"] or which["bank"]):
        raise click.UsageError("--by, --rate and --bank go with --target")
    with output.querying(path, book, as_of) as query:
        ahead, rates = Outlook(query, last, output.forecast(query, supposed), scales), {}
        for file in tried:
            from costbank.files.tables.figures import read_printed

            table = read_printed(file, ahead.next_filing(), output.say, "nothing was computed")
            is_plain = [each.stem for each in tried].count(
                file.stem
            ) == 1 and file.stem not in cases.OWN
            rates[file.stem if is_plain else str(file)] = [row.line for row in table]
        wanted = Target(target, **which) if target else None
        answer = cases.answer(ahead, rates, wanted, which["party"], which["pool"])
    remarks = [text.wrapped(text.inert(each), "", "  ") for each in layout.remarks(answer)]
    found = layout.findings(answer)
    if form == "json":
        output.as_json(answer)
    elif form == "csv":
        output.as_table(tables.OUTLOOK, answer)
        output.say("\n".join(remarks))
    else:
        listed = (*layout.month_listings(answer), *layout.case_listings(answer))
        output.blocks(
            f"{book}: Outlook to {last}\nAs of position {answer['position']:,}",
            *map(text.listing, listed),
            "\n".join(remarks),
            text.findings(each for each in found if each.severity == "note"),
        )
    output.warn_of_findings(found)


COMMANDS = [outlook]
