from trimtab.tasks.ingest import LotFile


def read_lots(path, assets, config=None):
    file = LotFile(path, assets, config)
    return file.lots(file.accounts)
