"""One module a page. The folder is not called `pages`, which Streamlit would route by itself."""
