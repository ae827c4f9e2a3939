"""The paper's two cooperative schemes, and their closed forms."""
