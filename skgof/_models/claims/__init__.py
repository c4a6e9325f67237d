"""What a model claims about one output: its mean, a whole law, quantiles, or class chances."""
