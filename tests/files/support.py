from decimal import Decimal
from pathlib import Path

COSTS = "--set type=cost.recorded --set book=aepco --set pool=base"


def write(text, name="in.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def mapped(text):
    return "--mapping " + write(text, "m.toml")


def added(cli, field="amount"):
    return [event["data"].get(field) for event in cli.log("aepco", "--after 44")]


def total(cli, *arguments):
    return Decimal(cli("import --dry-run --format json", *arguments).json["receipt"]["total"])
