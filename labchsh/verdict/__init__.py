"""From fresh counts at frozen settings to S and the verdict."""
