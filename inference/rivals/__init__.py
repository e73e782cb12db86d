"""The established gene-expression methods. Each returns a DataFrame with a row per gene."""
