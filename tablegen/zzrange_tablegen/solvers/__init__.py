"""The optimisers. They trust their arguments: `zzrange_tablegen.design` checks them."""
