"""The transforms under the pricing schemes. All tuning for speed lives here."""
