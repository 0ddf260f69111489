# Each job is written in make.py, which also runs where there is no make.
PYTHON ?= python3
JOBS := demo test quick lint pytest site docs pictures install install-dev pins wheels

.PHONY: $(JOBS)

$(JOBS):
	@$(PYTHON) make.py $@
