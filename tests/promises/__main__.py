"""At a release, this adds its manual's examples and names to the record: python -m tests.promises"""

import fracpipe
from tests.promises import examples, names

pages = examples.manual()
for name, page in pages.items():
    examples.record(name, page, fracpipe.__version__)
names.record(names.recorded() | names.documented(pages.values()))
