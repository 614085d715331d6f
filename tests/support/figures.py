"""Reading a figure."""


def key(figure):
    """The labels of its legend."""
    return [text.get_text() for text in figure.legends[0].get_texts()]


def titled(figure):
    """Its panels, by title."""
    return {axes.get_title(): axes for axes in figure.axes}
