"""The night's part in the ledger, from which confirmations and track records are read.

While the night is planned, `candidates` and `launches` open a book for each account, and `keeper`
finds which of its spans must be weighed. `posting` weighs them beside the night's policies.
`balancing` then writes them as the night is published, and reads each book's figures off them.
"""
