"""The additive engine: one model for all sites, whose location, log scale and shape are sums of terms."""
