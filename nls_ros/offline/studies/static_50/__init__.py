"""The localization figures of Samonaki's thesis, beside their Cramér-Rao bounds."""
