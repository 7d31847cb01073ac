"""Beat sets, fitting, quantising and scoring."""
