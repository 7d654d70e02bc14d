"""The spatial model as its paper writes it, summed over every cell. New models start here."""
