"""The three jobs as plain calls: learn, evaluate and retrain. A flow wraps each."""
