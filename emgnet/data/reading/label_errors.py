"""The errors for files whose gestures are given nowhere, or twice."""

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.table import option


def no_labels_error(source: str, others_have_labels: bool) -> EmgnetError:
    instead = (
        f"Or move {source} away, if it is no trial."
        if others_have_labels
        else f"To predict a force or an angle instead, set {option('targets')}."
    )
    return EmgnetError(
        f"No gesture labels were found in {source}. If the files' names hold them, set "
        f"{option('pattern')}, such as {{gesture}}_{{trial}}.csv; if a column does, "
        f"{option('label_column')}; if a second file does, {option('labels')}. {instead} "
        "To see one file's channels and rate, which needs no labels, run emgnet check FILE."
    )


def two_sources_error(second: str) -> EmgnetError:
    """`second` is the option that gives gestures beside the pattern."""
    return EmgnetError(
        f"The gestures are given twice: by {{gesture}} in {option('pattern')}, and by "
        f"{option(second)}. Leave out the latter, or write * in the place of {{gesture}}."
    )
