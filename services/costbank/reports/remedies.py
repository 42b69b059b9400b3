"""The remedies in the pages' words: a control or a link, where a command has an option."""

from costbank_events.remedies import Message, Remedy

WORDS = {
    Remedy.REVERSE: "reverse event {position} on its page",
    Remedy.FIND_AND_REVERSE: "and reverse it on its page",
    Remedy.REVERSE_EARLIER: "reverse the earlier event on its page",
    Remedy.CONFIRM: " on the page “Waiting for a filer”",
    Remedy.WITHDRAW: "“Withdraw” on the page of the filing through {through}",
    Remedy.SUSPEND: "an order that suspends the rates",
    Remedy.LATER_ORDER: "a later one is recorded",
    Remedy.START_FILING: "{month}, on the draft or in an order",
    Remedy.START_ORDER: ", with the rates starting in {month}",
    Remedy.START_IN_CLOSED_MONTH: "give {month} as the month first billed, here or in an order",
    Remedy.ALREADY_BILLED: "the box “Closed months were already billed”",
    Remedy.PAST_LAST_RECORD: "follow the link on the checklist",
    Remedy.PREPARE: "",
    Remedy.IGNORE_UNREAD: "tick the box below",
    Remedy.SUPPOSE: "as a forecast file on the page “Outlook”",
    Remedy.OUTLOOK: "The page “Outlook”",
    Remedy.REPLACE: "“This file replaces the month”",
    Remedy.CORRECT: "“These rows correct earlier ones”",
    Remedy.ADD: "“This file is a further part”",
    Remedy.MONTHS: "“First month” and “Last month”",
    Remedy.AS_IS: "ticking “Take rows that only seem to be totals or repeats”",
    Remedy.EXPECT_TOTAL: "Expected total",
    Remedy.DRAFT_MAPPING: "choose “Draft a mapping” below",
    Remedy.CONSTANT: '{name} = "{value}" under [constants] in a mapping',
    Remedy.SHEET: 'sheet = "..." in a mapping',
    Remedy.ENCODING: 'encoding = "..." in a mapping',
    Remedy.CODE_PAGE: 'the mapping\'s encoding = "{value}"',
    Remedy.DECIMAL: 'the mapping\'s decimal = "{value}"',
    Remedy.DATE_ORDER: 'the mapping\'s date_order = "{value}"',
    Remedy.DATE_SYSTEM: "the mapping's date_system = {value}",
}


def for_pages(message: object) -> str:
    """A refusal, a finding's message or a warning."""
    return Message(str(message)).worded(WORDS)
