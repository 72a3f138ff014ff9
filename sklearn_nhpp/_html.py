"""Text for a notebook's HTML, in which a user's words stay words."""


def html_block(markup: str) -> str:
    """Wrap markup so that MathJax does not read a "$" in a name as mathematics."""
    block = f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'
    return block.replace("$", "<span>$</span>")
