"""The integration rule, sparse factors and compilation."""
