"""A community's month: from readings to bills on the ledger, and from those to invoices and bank files."""
