"""The basics that every step uses: volumes, input checks, memory and errors."""
