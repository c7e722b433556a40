"""Every doubt, by subject. A doubt is evidence that the input does not mean what we would take it for."""
