"""The formats of instances, in the order in which they are tried."""

from coflowbench.formats.instances import coflow_benchmark, csv_table, json_instance, sincronia, xlsx

FORMATS = {
    module.FORMAT.name: module.FORMAT for module in (xlsx, json_instance, csv_table, coflow_benchmark, sincronia)
}
