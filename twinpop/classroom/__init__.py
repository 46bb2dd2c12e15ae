"""Teaching: the Mesa model, the live app, and the practical."""
