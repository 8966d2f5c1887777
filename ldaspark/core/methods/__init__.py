"""The methods: each fits a rule to data."""
