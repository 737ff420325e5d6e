"""The models that users give: streamcall's profiles, and other tools' files and strings."""
