"""The adapters that halfcent ships. Your own can call one, and change what it takes or gives."""

from halfcent.adapters.shopify_orders import shopify
from halfcent.adapters.stripe_charges import stripe_payments
from halfcent.adapters.stripe_invoices import stripe

__all__ = ["shopify", "stripe", "stripe_payments"]
