"""Reading a report's plots in the browser."""

from tests.report.plant import MINUTE, START


def drawn(page, rank):
    page.locator(f"#series-{rank}").evaluate("card => card.scrollIntoView()")
    page.wait_for_selector(f"#series-{rank}.drawn")
    return page.locator(f"#series-{rank}")


def traces(card):
    return {each["name"]: each for each in card.locator(".plot").evaluate("plot => plot.data")}


def minutes_in_view(card):
    view = card.locator(".plot").evaluate("plot => plot.layout.xaxis.range")
    return [(at * 1000 - START) / MINUTE for at in view]
