"""What a member is sent to read: PDFs and a page, in its language."""
