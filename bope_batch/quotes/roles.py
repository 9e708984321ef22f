"""The roles that a column of a log can play, each declared once.

The keys of [source.quotes], the flags of `bope evaluate`, the columns extracted, the validity
rules, the snapshot's schema, what a policy may read and the guesses of `bope init` all derive from
`ROLES`. The command line imports this module to build its help, so it imports nothing heavy.
"""

import math
import sys
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bope_batch.screening import MAX_UNITS

LARGEST = sys.float_info.max
POSITIVE = (math.ulp(0), LARGEST)


@dataclass(frozen=True)
class Rule:
    """A condition that a valid quote meets.

    Attributes:
        reason: The code under which a quote that breaks it is quarantined. Tables store it.
        fault: What such a quote has, in words.
        filled: Whether a missing value breaks it.
        between: The closed range of the values that are not missing.
        column: The column checked, if it is one worked out from the role's own.
        advice: What to do when too many of a warehouse's quotes break it.
    """

    reason: str
    fault: str
    _: KW_ONLY
    filled: bool = True
    between: tuple[float, float] | None = None
    column: str | None = None
    advice: str = ""


@dataclass(frozen=True)
class Role:
    """What a column means to the evaluation.

    Attributes:
        name: The key in [source.quotes], and the column's name in a snapshot.
        kind: How its text is read, and its type in a snapshot.
        help: One sentence, for the command line and the manual.
        required: Whether a warehouse must have it. Its default column then has the role's name.
        option: Its flag in `bope evaluate`, as a Python name. None if files have no use for it.
        rules: What makes a value valid, in the order in which faults are counted.
        patterns: The names that `bope init` takes for it, the likeliest first. They are matched
            against a name's letters alone, in lower case.
        feature: Whether the same column is a feature too. With "instead", declaring the role
            takes the column out of the features.
        visible: Whether policies may read it.
    """

    name: str
    kind: Literal["text", "label", "arm", "customer", "time", "number", "outcome"]
    help: str
    _: KW_ONLY
    required: bool = False
    option: str | None = None
    rules: tuple[Rule, ...] = ()
    patterns: tuple[str, ...] = ()
    feature: Literal["never", "instead", "allowed", "always"] = "never"
    visible: bool = False

    @property
    def flag(self) -> str:
        return f"--{self.option}".replace("_", "-")


QUOTE = "(?:quote|quotation|offer)"
CUSTOMER = (
    "(?:customer|cust|client|user|account|acct|member|visitor|person|kunden?|buyer|shopper"
    "|subscriber|policyholder|household|hh|panelist|company)"
)
PURCHASE = "(?:purchase|order|sale|conversion|booking|transaction)"
OUTCOME = "(?:purchased|bought|converted|accepted|sold|renewed|won|bound)"
_ID = "(?:id|no|nr|number|ref|key|uuid)?"
_UNITS = "(?:quantity|quantities|qty|units|pieces|pcs|seats|licen[cs]es|menge)"
# The other times and prices that stand beside a quote's own.
NO_OTHER_TIME = "(?!.*(?:expir|valid|until|updat|modif|start|birth|born|dob|cancel|refund|ship))"
_NO_OTHER_PRICE = "(?!.*(?:list|base|competitor|market|cost|last|prev|old|min|max|paid))"

# A snapshot's columns, and so its hash, follow this order: add new roles at the end.
_ROLES = (
    Role(
        "quote_id",
        "text",
        "The quote's id, which purchases and scored prices refer to.",
        required=True,
        rules=(
            Rule("missing_id", "no quote id"),
            Rule(
                "conflicting_id",
                "the same quote id as a row that differs",
                between=(1, 1),
                column="rows_with_id",
                advice="If a quote has several versions, pick one row for each id. If it has "
                "several items, name that id as offer too, and the product as item (--offer "
                "and --item).",
            ),
        ),
        patterns=(QUOTE + _ID, "id|uuid"),
    ),
    Role(
        "quoted_at",
        "time",
        "When the quote was made.",
        required=True,
        option="quoted_at",
        rules=(
            Rule(
                "unreadable_time",
                "a timestamp that cannot be read",
                advice="A timestamp must be of a date type, a Unix time, or text such as "
                "2026-03-01 14:30:00.",
            ),
        ),
        patterns=("quotedat", *(f"{NO_OTHER_TIME}.*{word}.*" for word in (QUOTE, "creat", ""))),
    ),
    Role(
        "price",
        "number",
        "The price that was quoted.",
        required=True,
        option="price",
        rules=(
            Rule("missing_price", "a price that is missing or not a number"),
            Rule(
                "invalid_price",
                "a price that is zero, negative or infinite",
                between=POSITIVE,
                advice="If 0 is a free tier, set leave_out_free = true in [source].",
            ),
        ),
        patterns=(
            *("price", f"(?:{QUOTE}d?|offered|final)price", "premium"),
            *(f"{_NO_OTHER_PRICE}.*(?:price|premium).*", "amount|rate", ".*price.*"),
        ),
        visible=True,
    ),
    Role(
        "purchased",
        "outcome",
        "Whether the customer bought.",
        option="purchased",
        rules=(
            Rule(
                "missing_outcome",
                "an outcome that is missing or neither yes nor no",
                advice="If NULL means an offer that was refused, use COALESCE in a query. A table "
                "of orders alone, in which NULL is an order's further line, will not do.",
            ),
            Rule(
                "invalid_purchase_time",
                "a purchase with no readable time, or dated long before the quote",
                between=(0, 0),
                column="untimed_purchase",
                advice="If a NULL time means no purchase, leave out those purchases.",
            ),
        ),
        patterns=(f"(?:is|has)?{OUTCOME}", f"{PURCHASE}|outcome"),
    ),
    Role(
        "customer_id",
        "customer",
        "Who asked. A customer's quotes are not independent of each other.",
        option="customer",
        patterns=(CUSTOMER + _ID,),
    ),
    Role(
        "segment",
        "label",
        "Each value is fitted and evaluated by itself.",
        feature="allowed",
        visible=True,
    ),
    Role(
        "unit_cost",
        "number",
        "The cost of a sale, for profit.",
        option="unit_cost",
        rules=(
            Rule(
                "invalid_unit_cost",
                "a unit cost that is missing, negative or infinite",
                between=(0, LARGEST),
            ),
        ),
        patterns=("unitcost", "cost|cogs"),
        # Prices so often follow cost that leaving it out would pass cost off as a price test.
        feature="always",
        visible=True,
    ),
    Role(
        "priced_by",
        "text",
        "The name of the policy that set the price, for its track record.",
        patterns=("pricedby|pricingpolicy",),
        feature="allowed",
    ),
    Role(
        "arm",
        "arm",
        "The label of a randomized price test. It is empty for quotes outside the test.",
        option="arm",
        patterns=(
            "(?:(?:price|pricing|ab)?(?:test|experiment|exp)|ab|price)?(?:arm|variant|variation)",
            "(?:(?:price|pricing|ab)?(?:test|experiment|exp)|ab|treatment)(?:group|bucket|cell)",
            "treatment|abtest|pricetest",
        ),
        # As a feature it would explain the price, and so erase the test.
        feature="instead",
        visible=True,
    ),
    Role(
        "quantity",
        "number",
        "The units asked for, known at the quote. Prices and costs are then per unit.",
        option="quantity",
        rules=(
            Rule(
                "invalid_quantity",
                "a quantity that is missing, zero, negative or infinite",
                between=POSITIVE,
            ),
        ),
        patterns=(
            f"(?:{QUOTE}d?|order|ordered|requested|total|n|no|num|number)?(?:of)?{_UNITS}"
            "(?:quoted|ordered|requested|asked)?",
            "order(?:size|volume)|volume",
        ),
        # The estimator adds it as a feature itself.
        feature="instead",
        visible=True,
    ),
    Role(
        "offer",
        "text",
        "The id of rows that were shown together, such as a menu. Money is then per offer. In a "
        "file it may be several columns, as in week,shop.",
        option="offer",
        rules=(
            Rule("missing_offer", "no offer id"),
            Rule(
                "split_offer",
                "an offer whose rows are in two arms, segments or customers",
                between=(0, 0),
                column="is_split",
                advice="An offer's rows are judged together, so no segment may depend on the item.",
            ),
        ),
    ),
    Role(
        "item",
        "label",
        "Each row's product within its offer. Its price may be 0.",
        option="item",
        rules=(
            Rule("missing_item", "no item"),
            Rule(
                "repeated_item",
                "an item twice in one offer",
                between=(0, 0),
                column="is_twice",
                advice="Keep one row for each item of an offer.",
            ),
        ),
        # The estimator adds it as a feature itself.
        feature="instead",
        visible=True,
    ),
    Role(
        "units",
        "number",
        "The number sold, with 0 for none, in place of whether the customer bought.",
        option="units",
        patterns=(
            "(?:units?|qty|quantity|nights?|volume)sold|sold(?:units|qty|quantity)|unitsales",
        ),
        rules=(
            Rule(
                "invalid_units",
                "units that are missing, negative or infinite",
                between=(0, MAX_UNITS),
                advice="Give the units sold before any returns, and 0 for none.",
            ),
        ),
    ),
)
ROLES = {role.name: role for role in _ROLES}
FILE_ROLES = {role.option: role for role in _ROLES if role.option}
