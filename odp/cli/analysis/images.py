"""The images command."""

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc


def images(arc: ArcFile, /, *, out: Out = None, set: Set = None, case: Case = None) -> int:
    """Say how well each image sees along-track motion, and what residuals an ephemeris error would cause.

    It takes the arc's own images and those of [opnav.planned.NAME], on the a priori trajectory. Suppose an error,
    radial, transverse and normal, with --set "opnav.supposed_error.MOON=[0, 10, 0] km".
    """
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "images")

    from odp.planning.images import predict_images
    from odp.report.navigation.images import prediction_tables, write_prediction
    from odp.report.render.terminal import say, show_items, show_remarks, working

    with working(f"{loaded.title}: looking at the moons"):
        results = predict_images(loaded).result
        write_prediction(results, folder)
    say(loaded.title + " (simulated)" * results.simulated, "bold")
    show_items(prediction_tables(results))
    show_remarks(notes=results.notes)
    say(f"\nWrote {folder / 'images.html'}, with images.json and images.csv")
    return 0
