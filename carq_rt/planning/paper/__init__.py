"""The paper's two cooperative schemes, and their closed forms."""

# With its baseline, `direct`.
PAPERS_SCHEMES = ("paper", "paper-constant", "direct")
