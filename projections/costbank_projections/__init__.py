"""The read models, as folds over the ledger. They can be thrown away and made again."""
