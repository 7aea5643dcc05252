"""What the local workers need, imported once before they are forked."""

import gc

gc.disable()
import fracpipe.study.stages.reading  # noqa: E402
import fracpipe.study.stages.tasks  # noqa: E402, F401

# Modules live as long as the worker does, so the collector would only waste its time on them.
gc.freeze()
gc.enable()
