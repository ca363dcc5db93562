"""The scenes that cover is measured on."""
