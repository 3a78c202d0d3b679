"""Reading the fields that an event's policy needs, and warning of those that it leaves unread."""

from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from typing import Any

from halfcent.decoding.documents.changes import Change
from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.contradictions import note_doubts
from halfcent.decoding.doubts.refunds import Extent, reject_if_refund_amount_is_misplaced
from halfcent.decoding.doubts.unread import Holder, Warnings
from halfcent.decoding.mapped.items import EventItem, ItemRules
from halfcent.errors import shown
from halfcent.policies.fields import Field
from halfcent.policies.kinds.fx import FX, MarketRate, target_of
from halfcent.policies.kinds.invoice.fields import LINES
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, GIVERS, REFUND_ALL, REFUND_OF
from halfcent.policies.kinds.split.parties import SPLIT
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.records.extras import Extras
from halfcent.records.json_paths import Located, members_of, text_of, unquoted
from halfcent.records.rejection import Code, Rejection, invalid, lacking
from halfcent.records.transaction import Transaction


class ExtrasReader:
    """For one event, whose basic fields have been read. Its methods raise Rejection."""

    def __init__(
        self,
        rules: ItemRules,
        rulebook: Rulebook,
        document: Document,
        transaction: Transaction,
        change: Change,
        warnings: Warnings,
    ) -> None:
        self._rules = rules
        self._rulebook = rulebook
        self._document = document
        self._transaction = transaction
        self._change = change
        self._warnings = warnings
        self._extras = Extras({})
        self._policy_name, self._policy = rulebook.policy_of(transaction)
        self._event = self._open(warnings)

    def read_payment(self, policy: Policy, amount: Located | None) -> None:
        """Give the transaction its policy's fields, and its amount if that follows from them."""
        self._apply(*policy.fields, *policy.optional_fields)
        for field in policy.fields:
            if field.name not in self._extras.values:
                raise lacking(self._event.label(field.name), self._policy_name)
        if kind := policy.amount_kind:
            transaction = self._transaction
            kind.check_fields(transaction, self._event.label(policy.fields[0].name))
            transaction.amount = kind.amount_of(transaction, self._rulebook.decimals) or ""
            if self._rules.warns and isinstance(kind, Invoicing):
                note_doubts(self._event, Decimal(transaction.amount or 0), kind.tax_included)
        self._warn_of_items()
        if kind:
            self._warn_of_event(Holder.INVOICE)
            if amount and self._rules.warns:
                self._check_own_amount(policy, amount)

    def read_refund(self, policy: Policy, amount: Located | None) -> None:
        event, mapping = self._event, self._rules.mapping
        self._apply(REFUND_OF)
        if not self._rules.warns:  # as release 0.2 read it
            if amount is None:
                reject_if_refund_amount_is_misplaced(self._document, mapping, has_read_lines=False)
            return
        is_all = REFUND_ALL.read(event)
        if amount is None:
            self._read_credited_lines(policy)
            reject_if_refund_amount_is_misplaced(self._document, mapping, has_read_lines=True)
        elif policy.amount_kind and members_of(
            unquoted(self._document.find(event.label(LINES.name)) or b"")
        ):
            raise invalid(
                event.label(LINES.name), "the credit has an amount too; give one of the two"
            )
        try:
            self._apply(GIVERS)
        except Rejection:
            if self._names_fixed_parts():
                raise
        self._warn_of_items()
        extent = Extent(is_all, amount is not None or CREDITED_LINES.name in self._extras.values)
        self._transaction.refusal = extent.refusal(
            mapping.amount, event.label(REFUND_ALL.name), self._rulebook.terms.strict
        )
        if is_all:
            self._extras.values[REFUND_ALL.name] = True
        if amount is None:
            self._warn_of_event(extent.holder)
        elif lines := self._document.locate_value(path := event.label(LINES.name)):
            self._warnings.check(path, members_of(unquoted(lines.value)), (), Holder.ITEM)

    def read_unapplied(self, fields: Collection[Field[Any]]) -> None:
        """These are for compared policies, or to pass on. They never reject or warn."""
        event, transaction = self._open(Warnings(())), self._transaction
        values, unreadable = self._extras.values, set()
        for field in fields:
            try:
                if field.name not in values and (value := field.read(event)) is not None:
                    values[field.name] = value
            except Rejection:
                unreadable.add(field)
        transaction.extras = self._extras if values else None
        if REFUND_OF in fields and LINES.name in values.keys() - self._extras.applied:
            self._pass_on_only_whole_lines(event, unreadable)
        for policy in map(self._rulebook.policies.__getitem__, self._rulebook.compare):
            if not (
                self._is_whole(policy, unreadable) or policy.fields[0].name in self._extras.applied
            ):
                values.pop(policy.fields[0].name, None)

    def _pass_on_only_whole_lines(self, event: EventItem, unreadable: set[Field[Any]]) -> None:
        """A worker may settle as an invoice what `publish` took for a payment.

        It sees only what was read here. With no lines it rejects the event, and pays no wrong sum.
        """
        for item in event.items:
            item.warn_of_unread()
        if event.warnings.has_sure_one or not unreadable.isdisjoint(Invoicing.MAY_READ):
            del self._extras.values[LINES.name]

    def _is_whole(self, policy: Policy, unreadable: set[Field[Any]]) -> bool:
        """A policy must not be compared on only a part of its fields."""
        try:
            if policy.amount_kind:
                policy.amount_kind.check_fields(self._transaction, "")
        except Rejection:
            return False
        return unreadable.isdisjoint(policy.optional_fields)

    def _open(self, warnings: Warnings) -> EventItem:
        currency = self._transaction.currency
        return EventItem(
            self._rules, self._document, currency, self._change, warnings, self._settled_currency
        )

    def _settled_currency(self) -> str:
        currency = self._transaction.currency
        if self._policy and self._policy.kind(MarketRate) and not self._transaction.refund_of:
            rate = FX.read(self._open(Warnings(())))
            return rate.other_than(currency) if rate else currency
        return currency

    def _apply(self, *fields: Field[Any]) -> None:
        for field in fields:
            if (value := field.read(self._event)) is not None:
                self._extras.values[field.name] = value
                self._extras.applied += (field.name,)
        self._transaction.extras = self._extras if self._extras.values else None

    def _read_credited_lines(self, policy: Policy) -> None:
        try:
            self._apply(CREDITED_LINES)
        except Rejection:
            if not policy.amount_kind:  # the lines were hardly meant as those of a credit note
                reject_if_refund_amount_is_misplaced(
                    self._document, self._rules.mapping, has_read_lines=False
                )
            raise

    def _names_fixed_parts(self) -> bool:
        """A refund's split is otherwise passed over, whatever it holds."""
        written = self._document.find(self._event.label(SPLIT.name)) or b""
        return self._rules.paths["split_fixed"].rpartition(".")[2].encode() in written

    def _warn_of_items(self) -> None:
        for item in self._event.items if self._rules.warns else ():
            item.warn_of_unread()

    def _warn_of_event(self, holder: Holder) -> None:
        if self._rules.warns:
            paths = set(map(self._document.in_body, self._rules.known | self._event.read_paths))
            self._warnings.check("", self._document.body, paths, holder, (), self._event.contrary)

    def _check_own_amount(self, policy: Policy, amount: Located) -> None:
        """An invoice's own amount is not read. If it differs, the lines are not all of it."""
        transaction, path = self._transaction, self._rules.mapping.amount
        try:
            plan = self._rulebook.plan(
                self._policy_name, transaction.currency, target_of(transaction)
            )
            totals = policy.amount_kind.totals_of(transaction, plan) if policy.amount_kind else []
        except Rejection:
            return  # it will be rejected for that
        stated = text_of(amount.value)
        with suppress(Rejection):
            declared = self._document.declared
            stated = self._rules.money.read(
                path, amount, declared, transaction.currency, self._change
            )
            if Decimal(stated) in totals:
                return
        self._warnings.add(
            Code.UNREAD_FIELD,
            path,
            f"{shown(stated)} is not read, and the lines give a total of {totals[0]} and a net of "
            f"{totals[1]}; map what the lines leave out",
        )
