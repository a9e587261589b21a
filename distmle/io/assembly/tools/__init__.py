"""The quirks of tools' tables, which hold in any container."""
