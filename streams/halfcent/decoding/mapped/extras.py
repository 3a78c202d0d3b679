"""Reading the fields that an event's policy needs, and those that compared policies do."""

from collections.abc import Collection
from contextlib import suppress
from itertools import accumulate
from typing import Any

from halfcent.decoding.documents.changes import Change
from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.checks import ReadEvent, add_up, doubt_unit, run_checks
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.refunds import Extent
from halfcent.decoding.mapped.items import FieldReader
from halfcent.decoding.mapped.leftovers import Leftovers, Read
from halfcent.decoding.paths import Paths
from halfcent.decoding.values.amounts import AmountReader
from halfcent.policies.edition import V0_4
from halfcent.policies.fields import Field, Form
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.invoice.fields import LINES
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, GIVERS, REFUND_ALL, REFUND_OF
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.records.extras import Extras
from halfcent.records.json_paths import Located, members_of, text_of, unquoted
from halfcent.records.rejection import Rejection, invalid
from halfcent.records.transaction import Transaction
from halfcent.records.warning import Gravity


class ExtrasReader:
    """For one event, whose basic fields have been read. Its methods raise Rejection."""

    def __init__(
        self,
        paths: Paths,
        amounts: AmountReader,
        rulebook: Rulebook,
        document: Document,
        change: Change,
        transaction: Transaction,
        amount: Located | None,
        is_refund: bool,
    ) -> None:
        self._paths, self._mapping = paths, paths.mapping
        self._amounts = amounts
        self._rulebook = rulebook
        self._document = document
        self._change = change
        self._transaction = transaction
        self._amount = amount
        self._is_refund = is_refund
        self._extras = Extras({})
        self._policy_name, self._policy = rulebook.policy_of(transaction)
        self._fields = self._open()
        self._extent: Extent | None = None
        """Of a refund."""

    def read_payment(self, policy: Policy) -> None:
        """Give the transaction its policy's fields, and its amount if that follows from them."""
        self._apply(*policy.fields, *policy.optional_fields)
        add_up(self._transaction, self._policy_name, self._rulebook, self._fields)

    def read_refund(self, policy: Policy) -> None:
        has_amount, lines = self._amount is not None, self._mapping.path(LINES.name)
        self._apply(REFUND_OF)
        if self._rulebook.edition < CREDITED_LINES.member.since:
            return
        is_all = self._fields.read(REFUND_ALL)
        # Only a policy for plain charges suggests that the refund's charge is no invoice.
        may_credit = policy.amount_kind or not policy.kind(Refundable)
        if not has_amount:
            self._apply(CREDITED_LINES)
        elif may_credit and members_of(unquoted(self._document.find(lines) or b"")):
            raise invalid(lines, "the credit has an amount too; give one of the two")
        try:
            self._apply(GIVERS)
        except Rejection:
            if self._names_fixed_parts():
                raise
        self._extent = Extent(is_all, has_amount or CREDITED_LINES.name in self._extras.values)
        self._transaction.refusal = self._extent.refusal(
            self._mapping.amount,
            self._mapping.path(REFUND_ALL.name),
            must_say_all=bool(self._rulebook.terms.strict) or self._has_null_amount(),
        )
        if is_all:
            self._extras.values[REFUND_ALL.name] = True

    def read_unapplied(self, fields: Collection[Field[Any]]) -> None:
        """These are for compared policies, or to pass on. They never reject or warn."""
        reader, values, unreadable = self._open(), self._extras.values, set()
        for field in fields:
            try:
                if field.name not in values and (value := reader.read(field)) is not None:
                    values[field.name] = value
            except Rejection:
                unreadable.add(field)
        self._transaction.extras = self._extras if values else None
        if REFUND_OF in fields and LINES.name in values.keys() - self._extras.applied:
            self._pass_on_only_whole_lines(reader, unreadable)
        for policy in map(self._rulebook.policies.__getitem__, self._rulebook.compare):
            if not (
                self._is_whole(policy, unreadable) or policy.fields[0].name in self._extras.applied
            ):
                values.pop(policy.fields[0].name, None)

    def read_amount(self) -> None:
        """Unless its fields have given it one."""
        if self._amount and not self._transaction.amount:
            self._transaction.amount = self._read_own_amount(self._amount, self._fields)
            doubt_unit(self._mapping.amount, self._mapping, self._fields.doubts)

    def check(self, policy: Policy) -> None:
        reader, own_amount = self._fields, None
        if self._amount and policy.amount_kind:
            own_amount = text_of(self._amount.value)
            with suppress(Rejection):
                own_amount = self._read_own_amount(self._amount, self._open())
        leftovers = self._leftovers_of(reader, policy)
        event = ReadEvent(self._transaction, reader, reader.doubts, own_amount, leftovers.search)
        run_checks(event, self._policy_name, self._rulebook)

    def _read_own_amount(self, amount: Located, reader: FieldReader) -> str:
        return reader.figure(self._mapping.amount, amount, Form.MONEY, self._transaction.currency)

    def _pass_on_only_whole_lines(self, reader: FieldReader, unreadable: set[Field[Any]]) -> None:
        """A worker may settle as an invoice what `publish` took for a payment.

        It sees only what was read here. With no lines it rejects the event, and pays no wrong sum.
        """
        self._leftovers_of(reader, Policy()).search_items()
        if reader.doubts.have(Gravity.SURELY_WRONG) or not unreadable.isdisjoint(
            Invoicing.MAY_READ
        ):
            del self._extras.values[LINES.name]

    def _is_whole(self, policy: Policy, unreadable: set[Field[Any]]) -> bool:
        """A policy must not be compared on only a part of its fields."""
        try:
            if policy.amount_kind:
                policy.amount_kind.check_fields(self._transaction, "")
        except Rejection:
            return False
        return unreadable.isdisjoint(policy.optional_fields)

    def _open(self) -> FieldReader:
        return FieldReader(
            self._paths,
            self._amounts,
            self._document,
            self._change,
            Doubts(self._paths),
            self._transaction.currency,
            bool(self._policy and self._policy.kind(MarketRate) and not self._is_refund),
        )

    def _leftovers_of(self, reader: FieldReader, policy: Policy) -> Leftovers:
        read = Read(self._transaction, self._policy_name, policy, self._amount, self._extent)
        return Leftovers(reader, read, self._rulebook)

    def _apply(self, *fields: Field[Any]) -> None:
        for field in fields:
            if (value := self._fields.read(field)) is not None:
                self._extras.values[field.name] = value
                self._extras.applied += (field.name,)
        self._transaction.extras = self._extras if self._extras.values else None

    def _has_null_amount(self) -> bool:
        """A null may be an amount that its sender failed to work out."""
        ways = accumulate(self._mapping.amount.split("."), "{}.{}".format)
        found = filter(None, map(self._document.locate, ways))
        return self._rulebook.edition >= V0_4 and any(at.value == b"null" for at in found)

    def _names_fixed_parts(self) -> bool:
        """A refund's split is otherwise passed over, whatever it holds."""
        written = self._document.find(self._mapping.path(GIVERS.setting)) or b""
        return self._mapping.path("split_fixed").rpartition(".")[2].encode() in written
