import gymnasium as gym
import numpy as np
import pytest

import merge_env

NAMES = ["kinematics", "grid", "image"]
SCENE = {
    "ego": {"lane": "ramp", "x": 360, "v": 20},
    "others": [{"lane": "main", "x": 390, "v": 28}, {"lane": "main", "x": 340, "v": 10}],
}


def first(observation, scene=SCENE):
    return gym.make("OnRamp-v0", observation=observation).reset(seed=0, options=scene)[0]


def test_kinematics_lists_itself_and_then_the_nearest():
    rows = [[1, 360, 4, 20, 0], [1, -20, -4, -10, 0], [1, 30, -4, 8, 0], [0] * 5]
    assert first("kinematics:vehicles_count=4,normalize=False").tolist() == rows
    absolute = first("kinematics:absolute=True,normalize=False")
    assert absolute[1:4].tolist() == [[1, 340, 0, 10, 0], [1, 390, 0, 28, 0], [0] * 5]
    scaled = [[1, 360 / 600, 0.5, 0.25, 0], [1, -0.1, -0.5, -0.125, 0]]
    np.testing.assert_allclose(first("kinematics")[:2], scaled, rtol=1e-6)


def test_the_grid_has_each_vehicle_in_its_cell_and_shows_the_ramps_end():
    presence, vx, _, road = first("grid")
    assert np.argwhere(presence).tolist() == [[6, 1], [10, 2], [16, 1]]
    assert (80 * vx[[6, 10, 16], [1, 2, 1]]).tolist() == pytest.approx([-10, 0, 8])
    assert road.sum(axis=0).tolist() == [0, 21, 18, 0, 0]  # cell 18 is at 400 m


def test_the_image_has_each_body_to_scale_with_its_speed():
    road, bodies, speeds = first("image")
    for shade, speed, top, centre in ((255, 20, 18, 48), (128, 28, 10, 78), (128, 10, 10, 28)):
        rows, columns = np.nonzero((bodies == shade) & (speeds == int(255 * speed / 40)))
        assert (rows.min(), rows.max(), len(rows)) == (top, top + 3, 4 * 5)
        assert columns.mean() + 0.5 == pytest.approx(centre, abs=0.5)
    assert np.count_nonzero(bodies[17]) == 5  # the ego's left indicator
    assert np.count_nonzero(bodies) == 3 * 4 * 5 + 5
    assert road[[4, 12, 20, 28]].sum(axis=1).tolist() == [0, 255 * 128, 255 * (48 + 40), 0]


def test_a_crowd_is_drawn_whole():
    queue = [{"lane": "main", "x": 315.5 + 7 * k, "v": 0} for k in range(18)]
    bodies = first("image", {"ego": {"lane": "ramp", "x": 360, "v": 0}, "others": queue})[1]
    assert np.count_nonzero(bodies == 128) == 18 * 4 * 5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("scenario", ["heavy", "onramp", "freeway_dense"])
def test_a_batch_holds_what_each_env_sees_alone_on_every_road(name, scenario):
    options = {"scenario": scenario, "observation": name}
    envs, env = gym.make_vec("SafeMerge-v1", 3, **options), gym.make("SafeMerge-v1", **options)
    batch, alone = envs.reset(seed=[4, 5, 6])[0], env.reset(seed=5)[0]
    start, action = alone, np.array([0.2, -1], np.float32)[: env.action_space.shape[0]]
    for _ in range(110):
        assert batch in envs.observation_space
        np.testing.assert_array_equal(batch[1], alone)
        batch, alone = envs.step(np.tile(action, (3, 1)))[0], env.step(action)[0]
    assert not np.array_equal(start, alone)


@pytest.mark.parametrize(
    "text",
    ["kinematics:vehicles_count=1", "kinematics:absolute=3", "grid:cells=0", "image:width=2"],
)
def test_a_bad_option_is_named(text):
    with pytest.raises(merge_env.InputError, match=text.split(":")[1].split("=")[0]):
        first(text)


def test_kinematics_can_hide_those_behind_as_highway_env_does():
    crowd = [{"lane": "main", "x": x, "v": 20} for x in (*range(346, 280, -6), 352, 450)]
    rows = first("kinematics:see_behind=False,normalize=False", SCENE | {"others": crowd})
    assert rows[1:, :2].tolist() == [[1, -8], [1, 90], [0, 0], [0, 0]]
    assert not rows[3:].any()
