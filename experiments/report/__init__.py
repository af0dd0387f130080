"""Results as files: tidy tables, plots, TensorBoard runs and HTML pages."""
