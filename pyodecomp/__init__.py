from pyodecomp._structure.tags import tag
