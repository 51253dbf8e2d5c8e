"""A hook for MkDocs, whose theme has only one language for the whole site."""


def on_post_page(html, page, config):
    """Declare the Japanese pages, so that browsers choose Japanese glyphs and line breaks."""
    if page.file.src_uri.endswith(".ja.md"):
        return html.replace('<html lang="en"', '<html lang="ja"', 1)
    return html
