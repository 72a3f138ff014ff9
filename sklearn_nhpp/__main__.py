"""``python -m sklearn_nhpp``, which is the command ``sklearn-nhpp``."""

from sklearn_nhpp._report.command import main

if __name__ == "__main__":
    main()
